"""Connections, topics and producers."""
