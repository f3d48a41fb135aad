"""A solve's result behind probnum's interface, and its stored form."""
