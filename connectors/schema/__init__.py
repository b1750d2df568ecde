"""What comes in and goes out: ticks, events and messages."""
