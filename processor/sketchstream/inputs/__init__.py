"""Bytes and files to typed batches."""
