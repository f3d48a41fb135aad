"""Problems to solve, most of them with an independent reference solution."""
