"""Spaces that live on a region, on some facets, or at no place."""
