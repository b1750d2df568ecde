"""The outside world: message schemas, Kafka, files, Prometheus and HTTP. No mathematics."""
