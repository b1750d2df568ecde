"""Sampling grids, refresh time and the estimators of realized covariance."""
