"""``probsolve_ivp``, and everything that importing the package changes."""
