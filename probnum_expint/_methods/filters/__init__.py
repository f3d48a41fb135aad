"""ODE filters, which carry a covariance and can be smoothed. Each structure has a folder."""
