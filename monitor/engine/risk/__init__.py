"""From forecasts and positions to VaR, ES, limits and backtests."""
