"""What the queries about pages and their duplicates answer."""

from datetime import datetime

import msgspec

from sketchstream.dedup.records import Method, PageStatus


class Duplicate(msgspec.Struct):
    """A page whose text is like another's."""

    url: str
    similarity: float
    method: Method
    title: str


class CheckResult(msgspec.Struct):
    """The duplicates of a page that was checked, and whether to keep it."""

    #: The most similar first. Of a group of exact copies, only the first is listed.
    items: list[Duplicate]
    #: `too_short` matches only exact copies, and `empty` nothing.
    status: PageStatus
    #: False only where it is safe to drop. `items` says no more than that texts are alike.
    keep: bool
    reason: str
    #: The page that is kept in its place, if it is dropped for one.
    canonical: str | None = None


class PageInfo(msgspec.Struct):
    """One page that is held."""

    url: str
    title: str
    status: PageStatus
    first_seen: datetime
    fetched: datetime
    #: The page that is kept in its place: itself, if it is kept.
    canonical: str
    cluster_size: int
    #: Null until the page has been ranked.
    rank: float | None
    #: The most similar of the pages that it is paired with, earlier or later.
    duplicates: list[Duplicate]
    keep: bool
    reason: str


class ClusterMember(msgspec.Struct):
    """One page of a group of duplicates."""

    url: str
    #: To the most similar other member.
    similarity: float
    keep: bool
    reason: str


class ClusterInfo(msgspec.Struct):
    """A group of pages that pairs connect."""

    canonical: str
    title: str
    size: int
    #: The canonical page first, then the others in order of preference.
    members: list[ClusterMember]


class DuplicateSummary(msgspec.Struct):
    """The totals of a crawl."""

    pages: int
    #: The pages in clusters, less one for each cluster.
    duplicates: int
    clusters: int
    #: `duplicates` as a share of `pages`.
    rate: float
    measure: str
    #: The least `similarity` of a pair.
    threshold: float
    #: The pages that are safe to drop.
    dropped: int


class Verdict(msgspec.Struct):
    """A line of the keep-or-drop list."""

    url: str
    keep: bool
    #: The page that is kept in its place: itself, if it is kept.
    canonical: str
    reason: str
