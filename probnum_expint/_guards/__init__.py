"""Checks of arguments, and the limit on memory."""
