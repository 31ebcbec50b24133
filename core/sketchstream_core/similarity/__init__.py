"""Shingles, signatures and locality-sensitive hashing."""
