"""Trials of the daemon beside a live producer, while Kafka, its workers and its input go wrong."""
