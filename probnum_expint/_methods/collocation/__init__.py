"""Radau collocation. It finds the mean alone, by factorizations in place of matrix functions."""
