"""Solves of a model, and the derivatives of their states by the parameters."""
