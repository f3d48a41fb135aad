"""The error of the grid, and whether its estimate can be trusted."""
