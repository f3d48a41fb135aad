"""The linear part L, and the bases in which it is block diagonal."""
