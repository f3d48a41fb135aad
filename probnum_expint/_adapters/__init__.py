"""Subclasses of probnum's classes, on top of the numerics."""
