"""Event-time windows and their columnar state."""
