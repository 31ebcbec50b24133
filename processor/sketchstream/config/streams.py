"""`[streams.NAME]` and `[limits]`: where events come from and how they are read."""

import codecs
import re
from datetime import datetime
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

from sketchstream.config.section import Duration, Section, Size

_TEXT_FORMATS = ("json", "csv", "tsv")
FORMATS = {
    "events": (*_TEXT_FORMATS, "access-log"),
    "flows": (*_TEXT_FORMATS, "zeek", "suricata", "goflow", "nfdump", "argus", "aws-vpc"),
    "pages": (*_TEXT_FORMATS, "warc", "html", "text"),
}
_UNDELIMITED = ("json", "access-log", "suricata", "goflow", "warc", "html", "text")
TIME_FORMATS = (
    *("iso", "epoch", "epoch_s", "epoch_ms", "epoch_us", "epoch_ns"),
    *("day-first", "month-first", "excel"),
)

SkipReason = Literal[
    "another event type",
    "health probe",
    "bot",
    "not GET",
    "error",
    "redirect",
    "asset",
    "no content",
]


class StreamConfig(Section, frozen=True, kw_only=True):
    """Where one stream's events come from, and how they are read."""

    kind: Literal["events", "flows", "pages"] = "events"
    #: One or several. `<app>.<stream>` when unset.
    topic: tuple[str, ...] = ()
    #: Where reading begins while the application has no position: "earliest", "latest" or a time.
    start: Any = "earliest"
    #: One of `FORMATS`. Detected when unset.
    format: str | None = None
    #: The name of a preset, or "guess" for none. Recognised when unset.
    producer: str | None = None
    #: A local schema for records that name none: .avsc, .proto, or a Protobuf descriptor set.
    schema: str | None = None
    #: The Protobuf message in `schema`. Its first one when unset.
    message: str | None = None
    #: The column that plays each role, where the usual names do not: `{ts = "when"}`.
    #: Of "a,b", the first that has a value.
    fields: dict[str, str] = {}
    #: The names of the columns of a table that has no header.
    columns: tuple[str, ...] = ()
    delimiter: str | None = None
    #: The code page of text that is not Unicode.
    encoding: str | None = None
    #: One of `TIME_FORMATS`, or a `strptime` pattern.
    time_format: str | None = None
    #: The zone of times that are written without an offset. UTC when unset.
    time_zone: str | None = None
    max_future: Duration = Duration.parse("1h")
    #: Count only people reading pages, with one spelling for each page and address.
    page_views: bool = False
    #: Reasons for which `page_views` is not to skip an event.
    count_anyway: tuple[SkipReason, ...] = ()
    #: The event types that are views, in place of those that trackers usually give them.
    page_events: tuple[str, ...] = ()
    #: The query parameters that are part of an item. All others are dropped.
    keep_query: tuple[str, ...] = ()
    #: The site's own hosts, which with their subdomains are no referrers.
    sites: tuple[str, ...] = ()
    #: An MMDB file that gives each address's country.
    geoip: str | None = None

    def __post_init__(self) -> None:
        if self.kind != "events" and (self.page_views or self.keep_query or self.geoip):
            raise ValueError(f"page_views, keep_query and geoip are for events, not {self.kind}")
        if self.format is not None and self.format not in FORMATS[self.kind]:
            known = ", ".join(FORMATS[self.kind])
            raise ValueError(f"{self.format!r} is not a format of {self.kind}; choose from {known}")
        if self.delimiter is not None and not re.fullmatch(r"[\x01-\t !#-~]", self.delimiter):
            raise ValueError(f"the delimiter {self.delimiter!r} must be one ASCII character")
        if self.delimiter and self.format in _UNDELIMITED:
            raise ValueError(f"the format {self.format} has no delimiter: give only one of the two")
        if self.message and not self.schema:
            raise ValueError("message needs the schema that defines it")
        for role, name in self.fields.items():
            if not name.strip():
                raise ValueError(f"fields.{role} needs the name of a column")
        _check_encoding(self.encoding)
        _check_time_format(self.time_format)
        _check_time_zone(self.time_zone)
        if self.start not in ("earliest", "latest"):
            self.start_ms("UTC")

    def start_ms(self, time_zone: str) -> int:
        """`start`, where it is a time. TOML may give that as a date, and a variable as text."""
        try:
            if re.fullmatch(r"\d{9,}", str(self.start)):
                raise ValueError  # An epoch, some of which would pass for a time in the 1700s.
            time = datetime.fromisoformat(str(self.start))
        except ValueError:
            raise ValueError(
                f'start must be "earliest", "latest" or a time such as 2026-03-01T12:00:00Z, '
                f"not {self.start!r}"
            ) from None
        return int(time.replace(tzinfo=time.tzinfo or ZoneInfo(time_zone)).timestamp() * 1000)


def _check_encoding(encoding: str | None) -> None:
    try:
        "".encode(codecs.lookup(encoding or "utf-8").name)
    except (LookupError, ValueError):
        raise ValueError(f"{encoding!r} is not an encoding, as windows-1252 is") from None


def _check_time_format(time_format: str | None) -> None:
    if time_format is None or time_format in TIME_FORMATS:
        return
    codes = re.findall(r"%(.?)", time_format.replace("%%", ""))
    known = all(code and code in "aAbBcdfGHIjmMpSuUVwWxXyYzZ" for code in codes)
    if not known or len(set(codes)) < len(codes) or not set(codes) & set("YyGcx"):
        raise ValueError(
            f"time_format {time_format!r} is neither a strptime pattern with a year, such as "
            f"%y%m%d%H%M%S, nor one of {', '.join(TIME_FORMATS)}"
        )


def _check_time_zone(time_zone: str | None) -> None:
    try:
        ZoneInfo(time_zone or "UTC")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"time_zone {time_zone!r} is not a name such as Asia/Tokyo") from None


class LimitsConfig(Section, frozen=True, kw_only=True):
    """How large a record and its parts may be."""

    #: A Kafka record, a line or a page, after decompression.
    record_size: Size = Size.parse("16MiB")
    #: One value that a metric reads.
    field_size: Size = Size.parse("16KiB")
    #: Levels of JSON objects and arrays.
    nesting: Annotated[int, msgspec.Meta(ge=1, le=500)] = 64
    links_per_page: int = 10_000
    #: How many times its own size an archive may unpack to, beyond `record_size`.
    expansion: Annotated[int, msgspec.Meta(ge=1)] = 200
    #: A schema with all that it refers to.
    schema_size: Size = Size.parse("1MiB")

    def __post_init__(self) -> None:
        if not 0 < self.record_size <= 2**30 or not 0 < self.field_size <= 2**19:
            raise ValueError("record_size may be up to 1GiB, and field_size up to 512KiB")


BUILT_IN_STREAMS = {"views": {}, "flows": {"kind": "flows"}, "pages": {"kind": "pages"}}
