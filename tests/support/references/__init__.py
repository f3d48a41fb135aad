"""Plain implementations and published figures that our results are compared with."""
