"""Long studies and all timings. Each module is run with `python -m`."""
