"""Models of the covariance matrix of a whole book."""
