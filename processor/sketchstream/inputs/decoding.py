"""Kafka records to events. What a record gives depends on that record and the settings alone."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np

from sketchstream.config import Config
from sketchstream.inputs.batches import Decoded, Records, Rejection
from sketchstream.inputs.events import EventSchema
from sketchstream.inputs.flows.schema import FlowSchema, is_nfdump_summary
from sketchstream.inputs.headerless import layout_of_line
from sketchstream.inputs.layout import DIRECTIVE, JSON, Layout, LayoutError, parse_directive
from sketchstream.inputs.merging import merged
from sketchstream.inputs.names import DATE
from sketchstream.inputs.record_text import PLAIN_BYTES, UnsupportedFormatError, record_text
from sketchstream.inputs.schema import Schema
from sketchstream.inputs.screen import rejection
from sketchstream.inputs.sniffing import (
    Section,
    fixed_layout,
    leaves_all_open,
    sections,
    sniff,
    with_time_format,
)
from sketchstream.inputs.unsupported import count_unsupported
from sketchstream_core.arrays import Bool
from sketchstream_core.text_column import TextColumn

_LINE_BYTES = 2**14


def decoder_for(config: Config, stream: str) -> Callable[[Records], Decoded]:
    """The decoder raises nothing, whatever the records hold."""
    if config.streams[stream].kind == "pages":
        from sketchstream.inputs.pages import decoding

        return decoding.decoder_for(config, stream)
    return _RecordDecoder(schema_for(config, stream))


def schema_for(config: Config, stream: str) -> Schema:
    kind = FlowSchema if config.streams[stream].kind == "flows" else EventSchema
    return kind(config, stream)


def roles_of(config: Config, stream: str) -> set[str]:
    """The roles that `fields` can give a column to, in a stream of events or flows."""
    return {*schema_for(config, stream).wanted(JSON).slots, DATE}


class _RecordDecoder:
    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        settings = schema.settings
        #: Records that start with one of these bytes have this layout, and need no closer look.
        self._layout = fixed_layout(schema) or JSON.under(settings)
        self._openings = np.zeros(256, np.bool_)
        if self._layout.syntax != "json":
            self._openings[ord("$") : 0x7F] = True
        elif settings.format not in ("csv", "tsv") and not settings.columns:
            self._openings[ord("{")] = True
        self._openings &= settings.encoding is None

    def __call__(self, records: Records) -> Decoded:
        plain = self._plain(records.values)
        if plain.all():
            owners = np.arange(len(plain), dtype=np.uint32)
            return self._schema.decode(self._layout, records, records.values, owners)
        chosen = np.flatnonzero(plain)
        spans, owners = records.values.take(chosen), chosen.astype(np.uint32)
        first = self._schema.decode(self._layout, records, spans, owners)
        others = _Sorter(self._schema, records, first.rejections, first.skipped)
        unusual = np.flatnonzero(~plain)
        raws = records.values.take(unusual).values()
        for record, raw in zip(unusual.tolist(), raws, strict=True):
            others.add(record, raw)
        return merged([first, *others.decoded()])

    def _plain(self, values: TextColumn) -> Bool:
        sizes = values.ends - values.starts
        plain = (sizes > 0) & (sizes <= min(PLAIN_BYTES, self._schema.limits.record_size))
        if len(values.data):
            plain &= self._openings.take(values.data.take(values.starts, mode="clip"))
        return plain


class _Sorter:
    """Groups records by layout, so that each group is still decoded at once."""

    def __init__(
        self, schema: Schema, records: Records, rejections: list[Rejection], skipped: Counter[str]
    ) -> None:
        self._schema, self._records = schema, records
        self._rejections, self._skipped = rejections, skipped
        #: Each member is a record, and a span counted from the record's start.
        self._groups: dict[Layout, list[tuple[int, int, int]]] = defaultdict(list)
        self._alone: list[Decoded] = []
        self._guessing = leaves_all_open(schema)

    def add(self, record: int, raw: bytes) -> None:
        if layout := self._layout_of_lone_line(raw):
            self._groups[layout].append((record, 0, len(raw)))
            return
        try:
            text = record_text(raw, self._schema.settings, self._schema.limits)
            found = self._sections(text)
        except UnsupportedFormatError as error:
            count_unsupported(str(error), self._schema.stream, self._skipped)
        except LayoutError as error:
            source = self._records.locate(record, 0)
            self._rejections.append(rejection(source, self._schema.stream, str(error), raw))
        else:
            if text is raw and len(found) == 1:
                self._groups[found[0].layout].append((record, found[0].start, found[0].end))
            else:
                self._add_alone(record, text, found)

    def _layout_of_lone_line(self, raw: bytes) -> Layout | None:
        """A short cut for logs that are shipped a line at a time."""
        lone = len(raw) < _LINE_BYTES and raw.isascii() and b"\n" not in raw and b"\r" not in raw
        if self._guessing and lone and raw[:1].isalnum():
            return layout_of_line(raw, self._schema.settings.kind)
        return None

    def _sections(self, text: bytes) -> list[Section]:
        schema = self._schema
        if text.startswith(DIRECTIVE):
            line = text[: text.find(b"\n") + 1 or len(text)]
            return sections(text, parse_directive(line).under(schema.settings), len(line))
        try:
            layout, start = sniff(text, schema)
        except LayoutError:
            if schema.settings.kind == "flows" and _is_log_trimming(text):
                return [Section(JSON, 0, 0)]
            raise
        if layout.header and start:
            layout = with_time_format(layout, text[start:], schema)
        return sections(text, layout, start)

    def _add_alone(self, record: int, text: bytes, found: list[Section]) -> None:
        """For text that is not in the batch's buffer, or whose sections must keep their order."""
        one, records = slice(record, record + 1), self._records
        alone = dataclasses.replace(
            records,
            values=TextColumn.of([text]),
            offsets=records.offsets[one],
            times_ms=records.times_ms[one],
        )
        decoded = decode_sections(self._schema, alone, found)
        decoded.batch.records[:] = record
        self._alone.append(decoded)

    def decoded(self) -> list[Decoded]:
        parts = []
        schema, values = self._schema, self._records.values
        for layout, members in self._groups.items():
            owners, starts, ends = np.array(members, np.int64).T
            bases = values.starts[owners]
            spans = TextColumn(values.data, bases + starts, bases + ends)
            layout = layout.under(schema.settings)
            parts.append(schema.decode(layout, self._records, spans, owners.astype(np.uint32)))
        return [*parts, *self._alone]


def decode_sections(schema: Schema, records: Records, found: list[Section]) -> Decoded:
    """Read the sections of the only record."""
    owner, data = np.zeros(1, np.uint32), records.values.data
    return merged(
        [
            schema.decode(layout, records, TextColumn(data, np.array([at]), np.array([end])), owner)
            for layout, at, end in found
        ]
    )


def _is_log_trimming(text: bytes) -> bool:
    """A log that is sent line by line includes its comments and its summary."""
    lines = text.splitlines()
    return all(line.startswith(b"#") or is_nfdump_summary(line) for line in lines)
