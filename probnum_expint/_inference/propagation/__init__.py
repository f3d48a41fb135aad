"""Solves of a model whose parameters are uncertain."""
