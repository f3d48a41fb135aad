"""What the other layers may read of a state, whichever method made it."""
