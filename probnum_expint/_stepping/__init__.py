"""A solve from start to end. Neither this layer nor any below it knows probnum."""
