"""The next step: its length, where it must end, restarts, and whether it iterates."""
