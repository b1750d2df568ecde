"""Apache Kafka as a source, a sink and a store of state."""
