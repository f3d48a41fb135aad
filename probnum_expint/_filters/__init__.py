"""Filter steps for each covariance structure, and the smoother and sampler they share."""
