"""A page after its one parse, as the duplicate index, the link graph and search take it."""

from collections.abc import Sequence

import msgspec


class ParsedPage(msgspec.Struct, kw_only=True):
    #: In canonical form.
    url: str
    fetched_ms: int
    #: Orders fetches bytewise: by `fetched_ms`, then by their place in the input.
    stamp: bytes
    #: 404, 410 or a tombstone.
    removed: bool = False
    #: Where a 3xx response points, in canonical form. Such a page has no text and no links.
    redirect: str | None = None
    title: str = ""
    #: A `text` field whole, or the main text of `html`.
    text: str = ""
    #: Each link's target and anchor text.
    links: Sequence[tuple[str, str]] = ()
    embedding: list[float] | None = None
