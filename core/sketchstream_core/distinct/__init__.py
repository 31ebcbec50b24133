"""Mergeable distinct-count sketches."""
