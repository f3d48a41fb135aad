"""The filter step of each covariance structure, behind common protocols."""
