"""Formats that one line gives away, since a Kafka record often holds no more than that."""

import functools
import re
from datetime import UTC, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sketchstream.config.presets import ProducerConfig
from sketchstream.inputs.layout import ACCESS_LOG, JSON, LINES, PAIRS, Layout
from sketchstream.inputs.presets import Presets
from sketchstream.inputs.scan.instants import MONTHS
from sketchstream.inputs.texts import NO_TIME
from sketchstream.inputs.times import parse_time
from sketchstream_core.durations import DAY_MS

#: Patterns see this much of a line.
LINE_BYTES = 2**14
_MOST_PREFIXES = 4

JSON_LINE = re.compile(rb"\s*(?:[\[,]\s*)?\{|\s*\[\s*\]?\s*$")
ACCESS_LINE = re.compile(
    rb"[^\t\"]{1,400}? \[\d\d?/\w{3}/\d{4}:[^\]]*\][^\"]*\"|\S+ \S+ \S+ \[[^\]]+\] \""
)
_KEY = rb"[A-Za-z_@][\w.@-]*+="
_PAIRS_LINE = re.compile(
    _KEY + rb'(?:"(?:[^"\\]|\\.)*+"|[^\s"]*+)[ \t]++' + _KEY + rb"|[^=]{0,200}IN=\S* OUT="
)
_CRI_PREFIX = re.compile(rb"\d\S{0,39} std(?:out|err) \S ")
_ISO = rb"\d{4}-\d\d-\d\dT[\d:.,]++(?:Z|[+-][\d:]++)?"
_TAG = rb"[^\s:=,\"{\[]++(?:\[[^\]]{0,80}\])?: "
_PRIORITY = rb"(?:\d{1,5} )?<\d{1,3}>"
#: RFC 5424, whose structured data Heroku leaves out; RFC 3164, with its own time or an ISO one;
#: a tag alone; a priority alone, as FortiGate sends; a container's name, as Compose prints;
#: and the time and tag that Fluentd and Fluent Bit write to a file.
_SYSLOG_PREFIXES = [
    re.compile(pattern)
    for pattern in (
        _PRIORITY + rb"1 (?P<time>\S+)(?: \S+){4} (?:- |(?:\[[^\s\]]+ \w+=\"[^\]]*\])+ )?",
        rb"(?:%s ?)?(?P<time>%s|[A-Z][a-z]{2} [ \d]?\d (?:\d{4} )?\d\d:\d\d:\d\d(?:\.\d+)?) "
        rb"(?:%s|[\w.:-]++ (?:%s)?)?" % (_PRIORITY, _ISO, _TAG, _TAG),
        rb"(?:%s)?[\w./-]++\[\d+\]: (?P<time>)" % _PRIORITY,
        _PRIORITY + rb"(?P<time>)",
        rb"[\w.-]+[-_]\d+ +\| (?P<time>)",
        rb"(?P<time>%s)\t[\w.-]+\t(?=\{)" % _ISO,
        rb"[\w.-]+: \[(?P<time>\d{10}\.\d+), (?=\{)",
    )
]
_SYSLOG_TIME = re.compile(r"(\w{3}) +(\d+) (?:(\d{4}) )?(\S+)")


class KnownLine(NamedTuple):
    """What a line turned out to be: of a layout, of a preset with named groups, or prefixed."""

    layout: Layout | None = None
    producer: str = ""
    fields: dict[str, str] | None = None
    #: Where a syslog prefix ends, and its time.
    prefix_end: int = 0
    time: bytes = b""


def default_layout(producer: ProducerConfig) -> Layout:
    """The columns that a producer writes unless it is told otherwise."""
    return Layout(
        syntax="table", columns=producer.columns, delimiter=producer.delimiter, log_marks=True
    )


class LineRecogniser:
    """Tells what a line is, by the presets' patterns and the formats that need none."""

    def __init__(self, presets: Presets, kind: str) -> None:
        self._kind = kind
        names = sorted(presets.producers, key=lambda name: name != presets.pinned)
        self._patterns = [
            (re.compile(each.line, re.ASCII), name, KnownLine(default_layout(each)))
            for name in names
            if (each := presets.producers[name]).line
        ]

    def recognise(self, line: bytes) -> KnownLine | None:
        line = line[:LINE_BYTES]
        text = line.decode(errors="replace")
        for pattern, name, table in self._patterns:
            if match := pattern.match(text):
                if table.layout and table.layout.columns:
                    return table
                fields = {field: value for field, value in match.groupdict().items() if value}
                return KnownLine(producer=name, fields=fields)
        for prefix in _SYSLOG_PREFIXES:
            if prefixed := prefix.match(line):
                return KnownLine(prefix_end=prefixed.end(), time=prefixed["time"])
        if _PAIRS_LINE.match(line):
            return KnownLine(PAIRS)
        return KnownLine(ACCESS_LOG) if self._kind == "events" and ACCESS_LINE.match(line) else None

    def layout_of(self, line: bytes, prefixes: int = 0) -> Layout | None:
        """The layout of a text that this line is typical of."""
        if JSON_LINE.match(line):
            return JSON
        if prefixes > _MOST_PREFIXES:
            return None
        if cri := _CRI_PREFIX.match(line):
            return LINES if self.layout_of(line[cri.end() :], prefixes + 1) else None
        known = self.recognise(line)
        if known is None:
            return None
        if known.prefix_end:
            inner = self.layout_of(line[known.prefix_end :], prefixes + 1)
            # The splitter of access logs passes over a prefix by itself.
            if inner in (None, ACCESS_LOG) and self._kind == "events" and ACCESS_LINE.match(line):
                return ACCESS_LOG
            return LINES if inner else None
        return known.layout if known.layout and known.layout != PAIRS else LINES


def syslog_time_ms(written: bytes, received_ms: int, time_zone: str | None) -> int:
    """A time without a year is the latest such one that is not a day ahead of its arrival."""
    return _syslog_time_ms(written, received_ms // DAY_MS + 2, time_zone)


@functools.lru_cache(maxsize=1024)
def _syslog_time_ms(written: bytes, latest_day: int, time_zone: str | None) -> int:
    text = written.decode(errors="replace")
    parts = _SYSLOG_TIME.fullmatch(text)
    spellings = [text]
    if parts and parts[1].lower() in MONTHS:
        zone = ZoneInfo(time_zone) if time_zone else UTC
        this_year = datetime.fromtimestamp(min(latest_day, 10**6) * 86_400, zone).year
        years = [parts[3]] if parts[3] else range(this_year, this_year - 5, -1)
        month = MONTHS.index(parts[1].lower()) + 1
        spellings = [f"{year}-{month:02}-{parts[2]:0>2}T{parts[4]}" for year in years]
    for spelling in spellings:
        try:
            time_ms = parse_time(spelling, None, time_zone)
        except ValueError:
            continue
        if len(spellings) == 1 or time_ms < latest_day * DAY_MS:
            return time_ms
    return NO_TIME
