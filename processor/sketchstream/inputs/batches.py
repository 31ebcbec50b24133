"""What readers and decoders hand on: raw records, then the typed events in them."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from sketchstream_core.arrays import I8, I32, I64, U8, U32, U64
from sketchstream_core.text_column import TextColumn


@dataclass(frozen=True)
class Records:
    """Raw records from one source, in order. A record holds one event, or several as lines."""

    #: A file's path, or "topic/partition".
    source: str
    values: TextColumn
    #: Ascending. Kafka offsets or, from a file, the number of each record's first line.
    offsets: I64
    #: The Kafka record's time, or the time of arrival.
    times_ms: I64
    arrival_ms: int
    from_file: bool = False
    #: The key of each record whose value is null, by the record's index.
    tombstones: Mapping[int, bytes] = field(default_factory=dict)

    @staticmethod
    def of(source: str, values: Sequence[bytes], arrival_ms: int, first: int = 0) -> "Records":
        offsets = np.arange(first, first + len(values), dtype=np.int64)
        times_ms = np.full(len(values), arrival_ms, np.int64)
        return Records(source, TextColumn.of(values), offsets, times_ms, arrival_ms)

    def standing_for(self, indexes: I64, values: TextColumn) -> "Records":
        """Records with these values, in the place of those at `indexes`."""
        places = enumerate(indexes.tolist()) if self.tombstones else ()
        return replace(
            self,
            values=values,
            offsets=self.offsets[indexes],
            times_ms=self.times_ms[indexes],
            tombstones={at: self.tombstones[old] for at, old in places if old in self.tombstones},
        )

    def locate(self, record: int, line: int) -> str:
        """The identity of a line, counted from 0, of one record."""
        if self.from_file:
            return f"{self.source}:{self.offsets[record] + line}"
        return f"{self.source}/{self.offsets[record]}:{line + 1}"


@dataclass(frozen=True)
class Batch:
    """Events as parallel arrays, in the order of their records."""

    times_ms: I64
    #: Ascending: the index, among the `Records`, of the record that each event came from.
    records: U32


@dataclass(frozen=True)
class EventBatch(Batch):
    """Views or other events, with a column of text for each field."""

    #: A field's values as UTF-8, for any field that a metric of the stream reads.
    column: Callable[[str], TextColumn]


@dataclass(frozen=True)
class FlowBatch(EventBatch):
    """Flows as logged. An address is two big-endian words; IPv4 is mapped to ::ffff:0:0/96."""

    src_high: U64
    src_low: U64
    dst_high: U64
    dst_low: U64
    #: 0 where there is none. For ICMP, `src_port` is the type and `dst_port` the code.
    src_port: I32
    dst_port: I32
    #: The IANA protocol number.
    proto: U8
    #: 1 or 0 from formats that record both directions; -1 from one-way formats.
    answered: I8
    #: The sender's TCP flags, or -1 where they are not logged.
    tcp_flags: I32
    #: What the sender sent, as logged: not scaled by the sampling rate. -1 where it is not logged.
    packets: I64
    bytes: I64
    #: One packet in this many was looked at. 1 where the record states no sampling.
    sampling_rate: I64


class Page(msgspec.Struct, kw_only=True):
    """A fetched page, decoded to text but not yet parsed."""

    url: str
    fetched_ms: int
    html: str | None = None
    text: str | None = None
    markdown: str | None = None
    title: str | None = None
    links: list[str] | None = None
    #: `pages.outcomes` says what each status means. A Kafka tombstone arrives as 410.
    status: int = 200
    #: Where a 3xx response points.
    location: str | None = None
    #: Where the crawler ended up, if it followed redirects from `url`. The rest is of that page.
    final_url: str | None = None
    #: The media type, in lower case and without parameters.
    content_type: str | None = None
    #: The header X-Robots-Tag.
    robots: str | None = None
    #: For a page of a saved site: the file that each `href`, less its fragment, leads to.
    local_links: dict[str, str] | None = None
    embedding: list[float] | None = None
    #: Names the record on `rejected`, should the page prove too costly to parse.
    source: str = ""
    #: Orders pages with one fetch time: when each was received, then its place in its source.
    arrival: tuple[int, int] = (0, 0)


@dataclass(frozen=True)
class PageBatch(Batch):
    """Fetched pages, one for each time."""

    pages: list[Page]


class Rejection(msgspec.Struct):
    """A record of `rejected`."""

    source: str
    stream: str
    reason: str
    raw: str


class InputChoice(msgspec.Struct, kw_only=True):
    """How some of a stream's records are read, and what speaks against reading them so."""

    #: The frames, envelopes' fields and prefixes around an event, outermost first.
    wrappers: list[str] = []
    format: str
    #: The name of the preset. None where the fields are guessed by their names.
    producer: str | None = None
    #: For each role, the fields that its values came from.
    fields: dict[str, list[str]] = {}
    warnings: list[str] = []
    #: A setting that would suit these records.
    advice: str | None = None

    @property
    def source(self) -> str:
        """What kind of record this is about, as "haproxy in message"."""
        return " in ".join([self.producer or self.format, *reversed(self.wrappers)])

    def inside(self, wrapper: str) -> "InputChoice":
        return msgspec.structs.replace(self, wrappers=[wrapper, *self.wrappers])

    def describe(self) -> str:
        fields = ", ".join(f"{role}={','.join(names)}" for role, names in self.fields.items())
        return f"{self.source}: {fields or 'no known field'}"


@dataclass
class Decoded:
    """Where each line of some `Records` went: into the batch, the rejections, or a count."""

    batch: Batch
    rejections: list[Rejection] = field(default_factory=list)
    #: What was passed over on purpose, by reason. The reasons are a small, fixed set.
    skipped: Counter[str] = field(default_factory=Counter)
    #: Given when a kind of record is first met, and again when more of them change the account.
    choices: list[InputChoice] = field(default_factory=list)
    #: The setting without which some of the records could not be read.
    needs: str | None = None
