"""A solution meets data: their joint covariance, the likelihood, and conditioning."""
