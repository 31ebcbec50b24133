"""Snapshots of an application on Kafka, and into a new one. Neither needs a worker."""
