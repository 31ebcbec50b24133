"""Distinct counts, flow alerts, near-duplicates and PageRank over event streams."""
