"""Grids, and the operators on them."""
