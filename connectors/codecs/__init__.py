"""Ticks, events and saved state, to and from bytes."""
