"""The entry point, its argument checks, and everything that is patched in probnum."""
