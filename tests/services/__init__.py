"""Real Kafka, Redis and Prometheus on loopback, for tests, benchmarks and `make services-up`."""
