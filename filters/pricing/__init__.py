"""Option prices, Greeks, implied volatilities and revaluation under scenarios."""
