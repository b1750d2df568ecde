"""From ticks to closed, measured intervals."""
