"""Distinct counts by key and window."""
