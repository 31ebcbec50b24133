"""Algorithms over arrays: no I/O, no asyncio, no Faust."""
