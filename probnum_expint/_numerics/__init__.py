"""Filters, smoothers and matrix functions. This layer knows only NumPy and SciPy."""
