"""Eigenvalues of a pair of matrices: the lowest ones, or those near a target."""
