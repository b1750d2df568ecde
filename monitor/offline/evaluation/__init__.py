"""Judges the models of a replay from the messages that it wrote."""
