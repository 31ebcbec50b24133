"""What the API says about ranks and search."""

from datetime import datetime

import msgspec


class Generation(msgspec.Struct, kw_only=True):
    """One solve of the whole graph."""

    number: int
    computed: datetime
    age_seconds: float
    nodes: int
    edges: int
    crawled: int
    #: The solver's sweeps over the nodes.
    iterations: int
    #: The L1 distance between the ranks and one more step of the surfer.
    residual: float
    #: The most by which the ranks can differ from the true ones, in L1 distance.
    error_bound: float
    solve_seconds: float


class RankedPage(msgspec.Struct, kw_only=True):
    """A page of the link graph, with its scores."""

    url: str
    #: Null for a page that was not crawled, and while search is off.
    title: str | None
    rank: float
    hub: float | None
    authority: float | None
    crawled: bool


class RankedHost(msgspec.Struct, kw_only=True):
    """A host, with the scores of its pages together."""

    host: str
    #: The sum over its pages.
    rank: float
    pages: int


class RankedPages(msgspec.Struct, kw_only=True):
    """Part of a list of pages."""

    items: list[RankedPage] = []
    next_offset: int | None = None
    #: Null until the first ranking.
    generation: Generation | None = None


class RankedHosts(msgspec.Struct, kw_only=True):
    """Part of the list of hosts."""

    items: list[RankedHost] = []
    next_offset: int | None = None
    generation: Generation | None = None


class Lease(msgspec.Struct, kw_only=True):
    """URLs that no other crawler is given until they are fetched, or the lease ends."""

    items: list[RankedPage] = []
    #: Null where there are none.
    until: datetime | None = None
    #: Nothing is due, nothing is out on lease, and the frontier knows of every page held.
    exhausted: bool = False


class SnippetPart(msgspec.Struct):
    """A run of plain text in a snippet."""

    text: str
    #: It is a word of the query.
    match: bool


class SearchHit(msgspec.Struct, kw_only=True):
    """A page that matches a query."""

    url: str
    title: str | None
    #: Plain text from where the words of the query are.
    snippet: str
    #: The same text, cut at its matches.
    snippet_parts: list[SnippetPart] = []
    #: Higher is more relevant. Null in rank order.
    score: float | None = None
    #: Null for a page that came after the last ranking.
    rank: float | None
    #: False for a page that is known only by the links to it.
    crawled: bool
    #: The matching near-duplicates that were folded into this page.
    duplicates: list[str]


class SearchHits(msgspec.Struct, kw_only=True):
    """Part of the results of a query."""

    items: list[SearchHit] = []
    next_offset: int | None = None
