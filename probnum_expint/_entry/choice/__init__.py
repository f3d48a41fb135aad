"""The choice of a method where the caller left it open, at the start and during a solve."""
