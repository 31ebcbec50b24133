"""Sliding-window counts for each key, their learned baselines, and the thresholds they cross."""
