"""The split form without matrices: each function of L is applied to vectors."""
