"""The Rao-Blackwellised filter: particles sample only the regimes, and each carries a belief about the covariance."""
