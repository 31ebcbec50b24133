"""Words that the features' messages share."""


def counted(count: int, noun: str) -> str:
    """As "1 page" or "1,200 pages"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
