"""What runs at every close and quick refit: the particle filter, its forecasts and an approximate likelihood."""
