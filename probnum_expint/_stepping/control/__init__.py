"""The next step: its length, where it must end, and whether it restarts."""
