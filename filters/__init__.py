"""The mathematics: arrays in, arrays out. No I/O, clock, configuration or global random state."""
