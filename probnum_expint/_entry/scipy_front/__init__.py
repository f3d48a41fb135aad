"""``solve_ivp``: SciPy's arguments and result around ``probsolve_ivp``."""
