"""Subclasses of probnum's building blocks."""
