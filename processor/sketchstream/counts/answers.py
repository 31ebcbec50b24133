"""What the queries about counts answer. Times are ISO 8601 in the configured time zone."""

import msgspec

from sketchstream.counts.figures import Figures


class Covered(msgspec.Struct, kw_only=True):
    """The range that an answer really covers. Both ends are null for all time."""

    start: str | None = msgspec.field(name="from", default=None)
    end: str | None = msgspec.field(name="to", default=None)
    #: False if part of the range that was asked for is no longer retained.
    complete: bool = True
    #: Only for a metric that was added later: it has every event from this time on.
    complete_from: str | msgspec.UnsetType = msgspec.UNSET


class PeriodCount(Figures, kw_only=True):
    """A count over the range that was really covered. Both ends are null for all time."""

    keys: list[str]
    start: str | None = msgspec.field(name="from", default=None)
    end: str | None = msgspec.field(name="to", default=None)
    #: False if part of the range is no longer retained, or `max_keys` may have kept a key out.
    complete: bool = True
    #: Only for a metric that was added later: it has every event from this time on.
    complete_from: str | msgspec.UnsetType = msgspec.UNSET


class Count(PeriodCount, kw_only=True):
    """The count of some keys together, or of the whole stream, over the range really covered."""

    metric: str


class Point(Figures, kw_only=True):
    start: str
    end: str


class Series(Covered, kw_only=True):
    """The count in each window of a range, oldest first. A window with no event has zeros."""

    metric: str
    keys: list[str]
    window: str
    items: list[Point]


class KeyCount(Figures, kw_only=True):
    key: str


class Top(Covered, kw_only=True):
    """The largest keys."""

    metric: str
    items: list[KeyCount]
    next_offset: int | None = None
    #: Events whose key was not kept because of `max_keys`, ever.
    unkeyed_events: int = 0


class Trend(KeyCount, kw_only=True):
    previous: Figures
    #: This period less the one before, in what is ranked by, with 95% bounds.
    change: int
    change_low: int
    change_high: int


class Trending(Covered, kw_only=True):
    """The keys that grew most against the period before."""

    metric: str
    previous: Covered
    items: list[Trend]
    next_offset: int | None = None
    unkeyed_events: int = 0


class Part(msgspec.Struct):
    """An estimated number of distinct elements with its 95% bounds."""

    distinct: int
    low: int
    high: int


class Overlap(msgspec.Struct, kw_only=True):
    """Two audiences. With `b` the earlier period, `shared` returned and `only_a` are new."""

    metric: str
    a: PeriodCount
    b: PeriodCount
    shared: Part
    only_a: Part
    only_b: Part
    union: Part
    #: `shared` over `union`.
    jaccard: float


class MetricInfo(msgspec.Struct, kw_only=True):
    name: str
    stream: str
    key: list[str]
    count: list[str]
    filter: list[str]
    value: str | None
    sketch: str
    precision: int
    windows: list[str]
    time_zone: str
    #: The start of the first minute counted and the end of the last. Null while there is none.
    first: str | None
    latest: str | None
    events: int
    #: For each window, the events that came after it had expired.
    late_events: dict[str, int]
    max_keys: int
    #: Events whose key was not kept because of `max_keys`.
    unkeyed_events: int
    #: Only for a metric that was added later: it has every event from this time on.
    complete_from: str | msgspec.UnsetType = msgspec.UNSET
