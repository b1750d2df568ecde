"""Writing records, plainly or in transactions."""
