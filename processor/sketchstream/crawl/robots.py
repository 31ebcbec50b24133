"""The directives of a robots `<meta>` or an `X-Robots-Tag` header."""

import re

#: A directive that has a value, as opposed to a crawler's name before its own directives.
_WITH_VALUE = re.compile(r"max-[\w-]+|unavailable_after")


def directives_in(value: str) -> set[str]:
    """Those for every crawler, in lower case. `none` is spelled out."""
    found: set[str] = set()
    for part in value.lower().split(","):
        name, colon, _ = part.partition(":")
        if not colon:
            found.update(part.split())
        elif not _WITH_VALUE.search(name):
            break
    return found | {"noindex", "nofollow"} if "none" in found else found
