"""Roots of event functions, and the resets and jumps that change the state."""
