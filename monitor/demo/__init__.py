"""The daemon on a simulated market."""
