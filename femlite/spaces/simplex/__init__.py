"""Finite elements on simplices: the families "P" and "DG"."""
