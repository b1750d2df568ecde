"""A market factor over residuals whose correlations have shrunk eigenvalues: the model of a wide book."""
