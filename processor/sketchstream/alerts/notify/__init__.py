"""Takes committed alerts to their receivers."""
