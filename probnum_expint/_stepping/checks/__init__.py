"""Each reason to reject a step that its local error estimate does not show."""
