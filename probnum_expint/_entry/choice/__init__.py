"""Which method runs, at the start of a solve and when one gives up."""
