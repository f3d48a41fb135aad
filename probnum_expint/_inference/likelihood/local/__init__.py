"""Data under the filter's own covariance."""
