"""What the graph algorithms raise, beside `ValueError` for a bad argument."""


class NotUniqueError(ValueError):
    """The chain has more than one stationary distribution."""
