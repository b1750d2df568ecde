"""From a symbol's raw trades and quotes to its price."""
