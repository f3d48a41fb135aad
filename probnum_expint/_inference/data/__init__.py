"""Observations, and the sensors and weights that they stand for."""
