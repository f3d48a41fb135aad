"""A full square-root covariance, for any prior and linearization."""
