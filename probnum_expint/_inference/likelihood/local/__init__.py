"""The likelihood of data under the filter's own covariance."""
