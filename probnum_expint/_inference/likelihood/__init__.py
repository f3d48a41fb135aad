"""Compares a solution with data: their joint covariance, the likelihood, and conditioning."""
