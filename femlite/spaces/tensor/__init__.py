"""Families whose functions are products of one function an axis, on intervals and rectangles."""
