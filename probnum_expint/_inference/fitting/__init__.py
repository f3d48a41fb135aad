"""Parameter fits: the parameters, the search and the result."""
