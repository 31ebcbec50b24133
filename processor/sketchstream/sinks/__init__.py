"""Where results go outside Kafka."""
