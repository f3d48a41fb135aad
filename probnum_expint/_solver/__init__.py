"""Solves on behalf of probnum: its solver object, its states and its failures."""
