"""The global error: the twin solve, the estimate from it, and its control."""
