"""The runtime that needs no broker."""
