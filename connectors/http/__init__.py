"""The HTTP server, and a client of its JSON interface."""
