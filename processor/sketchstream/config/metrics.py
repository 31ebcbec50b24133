"""`[metrics.NAME]`: how many distinct X per Y."""

import csv
import itertools
import re
from typing import Annotated, Any, Literal, NamedTuple

import msgspec

from sketchstream.config.section import Duration, Section

ALL_TIME = "all"
_DEFAULT_PRECISION = {"ultraloglog": 14, "bottom-k": 12, "min-average": 10}
_DEFAULT_RETENTION = {"1h": "35d", "1d": "400d"}
#: Each window's length in minutes. Every one fits a whole number of times into an hour or a day.
WINDOW_MINUTES = {
    **{f"{minutes}m": minutes for minutes in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)},
    "1h": 60,
    "1d": 1440,
    ALL_TIME: 0,
}
_CONDITION = re.compile(
    r"\s*(?P<field>[^=!<>]+?)"
    r"(?:\s*(?P<sign>==|!=|<=|>=|=|<|>)|\s+(?P<word>(?:not )?(?:in|starts with))\s)"
    r"\s*(?P<value>\S.*?)\s*"
)
_ORDERINGS = ("<", "<=", ">", ">=")


class Condition(NamedTuple):
    """One line of a filter. `test` is "in", "starts with", or an ordering such as "<="."""

    field: str
    test: str
    values: tuple[str, ...]
    negated: bool

    @staticmethod
    def parse(text: str) -> "Condition":
        match = _CONDITION.fullmatch(text)
        if not match:
            raise ValueError(
                f'the filter {text!r} is not FIELD TEST VALUE, as in "status < 400"; the tests '
                "are =, !=, <, <=, >, >=, in, not in, starts with and not starts with"
            )
        test, value = match["sign"] or match["word"], match["value"]
        if test in _ORDERINGS and not re.fullmatch(r"[-+]?[0-9]{1,18}(\.[0-9]+)?", value):
            raise ValueError(f"the filter {text!r} needs a number after {test}")
        listed = next(csv.reader([value], skipinitialspace=True)) if test[-2:] == "in" else [value]
        values = tuple(re.sub(r"^(['\"])(.*)\1$", r"\2", each.strip()) for each in listed)
        plain = "in" if test in ("=", "==", "!=") else test.removeprefix("not ")
        return Condition(match["field"], plain, values, test.startswith(("!", "not ")))


class MetricConfig(Section, frozen=True, kw_only=True):
    stream: str
    key: tuple[str, ...] = ()
    count: tuple[str, ...]
    #: Conditions that an event must all meet, such as "status < 400".
    filter: tuple[str, ...] = ()
    #: A numeric field whose exact sum, minimum, maximum and mean are kept too.
    value: str | None = None
    sketch: Literal["ultraloglog", "bottom-k", "min-average"] = "ultraloglog"
    precision: Annotated[int, msgspec.Meta(ge=4, le=18)] | None = None
    windows: tuple[str, ...] = ("1m", "1h", "1d", ALL_TIME)
    retention: dict[str, Duration] = {}
    #: How often windows that are still open are published while events flow.
    publish_interval: Duration = Duration.parse("30s")
    #: On Kafka, when it is added to an application: also count what the topics still hold.
    catch_up: bool = False
    #: Past this many keys, a new key's events count only for the whole stream.
    max_keys: Annotated[int, msgspec.Meta(ge=1, le=10**9)] = 10_000_000
    enabled: bool = True

    def __post_init__(self) -> None:
        if not self.count or not self.windows:
            raise ValueError("`count` and `windows` each need at least one entry")
        for window in self.windows:
            if window not in WINDOW_MINUTES:
                raise ValueError(f"the window {window!r} is not one of {', '.join(WINDOW_MINUTES)}")
        for shorter, longer in itertools.pairwise(self.ordered_windows):
            if WINDOW_MINUTES[longer] % WINDOW_MINUTES[shorter]:
                raise ValueError(f"a {longer} window is not a whole number of {shorter} windows")
        for window in self.retention:
            if window not in self.windows or window == ALL_TIME:
                timed = ", ".join(each for each in self.windows if each != ALL_TIME)
                raise ValueError(f"retention is set for {window!r}, which is not one of: {timed}")
        if self.sketch != "ultraloglog" and self.sketch_precision > 16:
            raise ValueError(f"the precision of {self.sketch} is at most 16")
        for text in self.filter:
            Condition.parse(text)

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return tuple(map(Condition.parse, self.filter))

    @property
    def sketch_precision(self) -> int:
        return self.precision or _DEFAULT_PRECISION[self.sketch]

    @property
    def ordered_windows(self) -> tuple[str, ...]:
        """Shortest first."""
        return tuple(window for window in WINDOW_MINUTES if window in self.windows)

    def retention_ms(self, window: str) -> int | None:
        """How long a window is kept after its end. None for `all`."""
        if window == ALL_TIME:
            return None
        default = Duration.parse(_DEFAULT_RETENTION.get(window, "48h"))
        return int(self.retention.get(window, default))

    @property
    def fields(self) -> tuple[str, ...]:
        """Every field that the metric reads."""
        tested = (condition.field for condition in self.conditions)
        return (*self.key, *self.count, *tested, *([self.value] if self.value else []))

    @property
    def required_fields(self) -> tuple[str, ...]:
        """The fields without which the metric cannot count an event."""
        return (*self.key, *self.count)


BUILT_IN_METRICS: dict[str, dict[str, Any]] = {
    "viewers": {"stream": "views", "key": ["item"], "count": ["viewer"]},
    "flows": {
        "stream": "flows",
        "key": ["dst_ip"],
        "count": ["src_ip", "dst_ip", "src_port", "dst_port", "proto"],
    },
}
