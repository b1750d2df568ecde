"""Backtests, losses, tests between models and residual diagnostics."""
