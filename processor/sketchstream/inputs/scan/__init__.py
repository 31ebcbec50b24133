"""Compiled splitters: lines of text to rows of cells, with no Python object per value."""
