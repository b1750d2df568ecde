"""Return distributions, pooling, Value-at-Risk and expected shortfall."""
