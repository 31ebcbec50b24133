"""The link graph, and the generations of ranks that are computed from it."""
