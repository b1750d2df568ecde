"""Files for running Tailwatch in production, and the code that generates some of them."""
