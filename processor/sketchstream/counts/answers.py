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
    #: Only where the union of a prefix was asked for.
    prefix: str | msgspec.UnsetType = msgspec.UNSET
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
    """The count in one window."""

    start: str
    end: str


class Series(Covered, kw_only=True):
    """The count in each window of a range, oldest first. A window with no event has zeros."""

    metric: str
    keys: list[str]
    prefix: str | msgspec.UnsetType = msgspec.UNSET
    window: str
    items: list[Point]


class KeyCount(Figures, kw_only=True):
    """One key's count."""

    key: str


class Top(Covered, kw_only=True):
    """The largest keys."""

    metric: str
    items: list[KeyCount]
    next_offset: int | None = None
    #: Events whose key was not kept because of `max_keys`, ever.
    unkeyed_events: int = 0


class Trend(KeyCount, kw_only=True):
    """One key's count, against that of the period before."""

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


class Share(Figures, kw_only=True):
    """The count of the events that have one value of a dimension."""

    value: str


class Breakdown(Covered, kw_only=True):
    """The largest values of a dimension. A viewer may be in several, so they need not add up."""

    metric: str
    dimension: str
    key: str | None
    items: list[Share]
    next_offset: int | None = None
    #: False until some event has had a value for it.
    available: bool
    #: Events that were left out because of `max_breakdown_keys`, ever.
    unkeyed_events: int = 0


class PeriodChange(msgspec.Struct, kw_only=True):
    """A period's count against that of the period before."""

    metric: str
    current: PeriodCount
    previous: PeriodCount
    #: The difference in the distinct count, with 95% bounds.
    change: int
    change_low: int
    change_high: int


class Actives(msgspec.Struct, kw_only=True):
    """The distinct counts of one day, and of the 7 and the 30 days that end with it."""

    metric: str
    daily: PeriodCount
    weekly: PeriodCount
    monthly: PeriodCount


class Return(Part):
    """Those of a cohort who were also seen in a later period."""

    #: `distinct` over the cohort's.
    share: float
    #: False where the bounds are too wide for the share to mean anything.
    readable: bool


class Cohort(PeriodCount, kw_only=True):
    """All who were seen in one period, and how many came back in each later one."""

    returns: list[Return]


class Retention(msgspec.Struct, kw_only=True):
    """A grid of cohorts, oldest first."""

    metric: str
    window: str
    items: list[Cohort]


class MetricInfo(msgspec.Struct, kw_only=True):
    """A metric's definition, and what it has counted."""

    name: str
    stream: str
    key: list[str]
    count: list[str]
    filter: list[str]
    value: str | None
    breakdowns: list[str] = []
    #: Whether its stream counts only people reading pages.
    page_views: bool = False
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
