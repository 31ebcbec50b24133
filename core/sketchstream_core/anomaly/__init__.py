"""Sliding counts, baselines and incidents."""
