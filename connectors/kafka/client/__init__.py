"""Clients of a cluster: connecting, security, deadlines and failures."""
