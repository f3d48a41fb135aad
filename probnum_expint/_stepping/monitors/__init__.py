"""The monitors that watch every method."""
