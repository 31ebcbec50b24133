"""What the queries about pages and their duplicates answer."""

from datetime import datetime

import msgspec

from sketchstream.dedup.records import Method, Standing


class Duplicate(msgspec.Struct):
    url: str
    similarity: float
    method: Method
    title: str


class CheckResult(msgspec.Struct):
    #: The most similar first. Of a group of exact copies, only the first is listed.
    items: list[Duplicate]
    #: `too_short` matches only exact copies, and `empty` nothing.
    status: Standing


class PageInfo(msgspec.Struct):
    url: str
    title: str
    status: Standing
    first_seen: datetime
    fetched: datetime
    #: The page of its cluster to keep: itself, if it has no duplicate.
    canonical: str
    cluster_size: int
    #: Null until the page has been ranked.
    rank: float | None
    #: The most similar of the pages that it is paired with, earlier or later.
    duplicates: list[Duplicate]


class ClusterMember(msgspec.Struct):
    url: str
    #: To the most similar other member.
    similarity: float


class ClusterInfo(msgspec.Struct):
    canonical: str
    title: str
    size: int
    #: The canonical page first, then the others in order of preference.
    members: list[ClusterMember]


class DuplicateSummary(msgspec.Struct):
    pages: int
    #: Pages that have a canonical page other than themselves.
    duplicates: int
    clusters: int
    #: `duplicates` as a share of `pages`.
    rate: float
    measure: str
    #: The least `similarity` of a pair.
    threshold: float


class Verdict(msgspec.Struct):
    """A line of the keep-or-drop list."""

    url: str
    keep: bool
    canonical: str
