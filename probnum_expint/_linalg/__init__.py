"""Arrays, blocks, rotations and matrix functions."""
