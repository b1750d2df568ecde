"""Files of ticks, daily tables and events."""
