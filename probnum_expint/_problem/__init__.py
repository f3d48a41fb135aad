"""The ODE as the filters see it: calls of f, its derivatives, and the linear part."""
