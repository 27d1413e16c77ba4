"""The cluster runtime: roles on Kafka through Faust, with shared state in Redis."""
