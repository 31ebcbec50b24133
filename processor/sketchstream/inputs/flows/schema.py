"""Flows: which rows are kept, their times, and their fields as text."""

import functools
import re

import numpy as np

from sketchstream.config import Config
from sketchstream.inputs.batches import FlowBatch, Records
from sketchstream.inputs.cells import Cells
from sketchstream.inputs.flows import rows as outcome
from sketchstream.inputs.flows.addresses import address_texts
from sketchstream.inputs.flows.rows import SLOTS, FlowColumns, flow_columns
from sketchstream.inputs.flows.values import PROTOCOL_NAMES
from sketchstream.inputs.names import FLOW_NAMES, TIME
from sketchstream.inputs.scan.texts import text_column
from sketchstream.inputs.schema import Schema, lacking
from sketchstream.inputs.times import parse_times
from sketchstream_core.arrays import I64, U8, U32, Bool
from sketchstream_core.text_column import TextColumn

_ADDRESSES = ("src_ip", "dst_ip")
#: The fields that are read into typed columns, and what each must be.
_TYPED = {
    **dict.fromkeys(_ADDRESSES, "an IP address"),
    **dict.fromkeys(("src_port", "dst_port"), "a port number or a well-known name (see ra -n)"),
    "proto": "a protocol's name or number",
    "answered": "true or false",
}
_SKIPS = {
    outcome.OTHER_EVENT: "another event type",
    outcome.NO_DATA: "NODATA or SKIPDATA",
    outcome.NOT_IP: "not an IP flow",
}
_SUMMARY_BYTES = 120


class FlowSchema(Schema):
    usual_names = FLOW_NAMES

    def __init__(self, config: Config, stream: str) -> None:
        super().__init__(config, stream)
        #: Any other field that a metric reads is taken as it is written.
        self._raw_fields = [field for field in self.fields if field not in _TYPED]
        # The alert rules read every flow, whatever the metrics need.
        self.needs = [_ADDRESSES]

    def _slots(self) -> tuple[str, ...]:
        return (*SLOTS, TIME, "received", *self._raw_fields)

    def _batch(self, cells: Cells, records: Records, owners: U32) -> FlowBatch:
        columns, lasted_ms, outcomes = flow_columns(cells.data, cells.rows)
        if (outcomes != outcome.SOUND).any():
            _screen(cells, outcomes)
        raw = {field: cells.text(field) for field in self._raw_fields}
        times_ms, stated = self._flow_times(cells)
        if TIME not in cells.wanted.chosen:
            times_ms += lasted_ms
        times_ms = self._settle_times(cells, times_ms, stated, records, owners)
        if not (kept := cells.screen.kept).all():
            times_ms, owners = times_ms[kept], owners[kept]
            columns = FlowColumns._make(column[kept] for column in columns)
            raw = {field: column.take(kept) for field, column in raw.items()}

        @functools.cache
        def column(field: str) -> TextColumn:
            return raw[field] if field in raw else _spelled(columns, field)

        return FlowBatch(times_ms, owners, column, *columns)

    def _flow_times(self, cells: Cells) -> tuple[I64, Bool]:
        """goflow writes 0 for times that the exporter left out, but knows when it heard of them."""
        times_ms, stated = self._stated_times(cells)
        unset = ~stated | (times_ms == 0)
        if unset.any() and (unset := unset & (cells.of("received") != 0)).any():
            received_ms, reasons = parse_times(cells.text("received"), unset, None, None)
            unset[list(reasons)] = False
            return np.where(unset, received_ms, times_ms), stated | unset
        return times_ms, stated


def _screen(cells: Cells, outcomes: U8) -> None:
    for code, reason in _SKIPS.items():
        cells.screen.skip(outcomes == code, reason)
    if cells.layout.syntax == "table":
        summary = (outcomes == 0) & (cells.rows.ends - cells.rows.starts < _SUMMARY_BYTES)
        for row in np.flatnonzero(summary).tolist():
            summary[row] = is_nfdump_summary(cells.line(row))
        cells.screen.skip(summary, "nfdump summary")
    for field, expected in _TYPED.items():
        unreadable = outcomes == SLOTS.index(field)
        if unreadable.any():
            text = text_column(cells.data, cells.rows, cells.wanted.slots[field])[0]
            cells.screen.reject(unreadable & ~text.present, lacking(cells.wanted, field))
            cells.screen.reject(unreadable, functools.partial(_misfit, field, expected, text))


def is_nfdump_summary(line: bytes) -> bool:
    if len(line) >= _SUMMARY_BYTES:
        return False
    cells = re.findall(rb"[^\s,;\"]+", line)
    if len(cells) == 6 and all(re.fullmatch(rb"[\d.]+", cell) for cell in cells):
        return all(cell.count(b".") < 2 for cell in cells)
    return cells == [b"Summary"] or cells[:2] in ([b"flows", b"bytes"], [b"No", b"matching"])


def _misfit(field: str, expected: str, text: TextColumn, row: int) -> str:
    return f"{field} {text.value(row)[:60].decode(errors='replace')!r} is not {expected}"


def _spelled(columns: FlowColumns, field: str) -> TextColumn:
    if field == "src_ip":
        return address_texts(columns.src_high, columns.src_low)
    if field == "dst_ip":
        return address_texts(columns.dst_high, columns.dst_low)
    numbers = columns._asdict()[field]
    return _spellings("port" if field.endswith("_port") else field).take(numbers)


@functools.cache
def _spellings(kind: str) -> TextColumn:
    """Every value that a field of this kind can have, by its number."""
    if kind == "answered":
        return TextColumn.of([b"false", b"true", b""])
    if kind == "proto":
        return TextColumn.of(PROTOCOL_NAMES.get(n, str(n)).encode() for n in range(256))
    return TextColumn.of(b"%d" % port for port in range(2**16))
