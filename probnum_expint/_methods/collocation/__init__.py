"""The mean alone, by Radau collocation: factorizations take the place of matrix functions."""
