"""Split Rosenbrock: the split form with the Jacobian at the start of each step as L."""
