"""Exponential Adams of variable order, whose error comes from an equation of its own."""
