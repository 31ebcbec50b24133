"""Flows: which rows are kept, their times, and their fields as text."""

import functools
import re

import numpy as np

from sketchstream.config import Config
from sketchstream.config.presets import ProducerConfig
from sketchstream.inputs.batches import FlowBatch
from sketchstream.inputs.cells import SplitRows, Wanted, own_slot
from sketchstream.inputs.flows import rows as outcome
from sketchstream.inputs.flows.addresses import address_texts
from sketchstream.inputs.flows.rows import SLOTS, FlowColumns, flow_columns, tool_hints
from sketchstream.inputs.flows.values import PROTOCOL_NAMES, TCP
from sketchstream.inputs.names import FLOW_NAMES, TIME
from sketchstream.inputs.scan.rows import filled
from sketchstream.inputs.schema import Schema, lacking
from sketchstream.inputs.texts import NO_TIME, Texts
from sketchstream.inputs.times import known_times
from sketchstream_core.arrays import I64, U8, Bool
from sketchstream_core.durations import DAY_MS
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
_STARTED = "started"
_RECEIVED = "received"
#: An exporter reports a flow soon after its end. A wider gap means that its clock is wrong.
_CLOCK_TOLERANCE_MS = 15 * 60_000
#: A collector whose clock says less than this was never told the time.
_YEAR_2000_MS = 946_684_800_000
_TOOLS_OWN = {
    *("conn_state", "history", "argus_state", "argus_direction"),
    *("event_type", "action", "log_status", "zeek_log"),
}


class FlowSchema(Schema):
    """The schema of a stream of flows."""

    usual_names = FLOW_NAMES

    def __init__(self, config: Config, stream: str) -> None:
        super().__init__(config, stream)
        #: Any other field that a metric reads is taken as it is written.
        self._raw_fields = [field for field in self.fields if field not in _TYPED]
        # The alert rules read every flow, whatever the metrics need.
        self.needs = [_ADDRESSES]

    def slots(self) -> tuple[str, ...]:
        return (*SLOTS, TIME, _STARTED, _RECEIVED, *self._raw_fields)

    def roles(self) -> tuple[str, ...]:
        evidence = ("tcp_flags", "history", "conn_state", "reply_packets", "reply_flags")
        counts = ("packets", "bytes", "sampling_rate")
        return (TIME, _STARTED, _RECEIVED, *_TYPED, *evidence, *counts, *self._raw_fields)

    def _names(self, producer: ProducerConfig) -> dict[str, tuple[str, ...]]:
        """Once a preset names the addresses, no field is taken in some other tool's terms."""
        names = super()._names(producer)
        if "src_ip" in producer.fields:
            names.update(dict.fromkeys(_TOOLS_OWN - producer.fields.keys() - {*self.fields}, ()))
        return names

    def _preset_fields(self, producer: ProducerConfig) -> list[str]:
        tests = [*producer.refused, *producer.pending, *producer.protocol_fields.values()]
        return [*super()._preset_fields(producer), *tests, *_flag_fields(producer)]

    def batch(self, cells: SplitRows, rows: Texts, producer: ProducerConfig) -> FlowBatch:
        columns, lasted_ms, outcomes = flow_columns(
            cells.data, cells.rows, _hints(cells.wanted), producer.one_way
        )
        if (outcomes != outcome.SOUND).any():
            _filter_unreadable(cells, outcomes)
        _apply_preset(cells, producer, columns)
        raw = {field: cells.text(field) for field in self._raw_fields}
        times_ms = self._settle_times(cells, *self._flow_times(cells, lasted_ms), rows)
        owners = rows.owners
        if not (kept := cells.filter.kept).all():
            times_ms = times_ms[kept]
            owners = owners[kept]
            columns = FlowColumns._make(column[kept] for column in columns)
            raw = {field: column.take(kept) for field, column in raw.items()}

        @functools.cache
        def column(field: str) -> TextColumn:
            return raw[field] if field in raw else _spelled(columns, field)

        return FlowBatch(times_ms, owners, column, *columns)

    def _flow_times(self, cells: SplitRows, lasted_ms: I64) -> tuple[I64, Bool]:
        """The collector's time stands in where the exporter's is missing, 0 or far from it."""
        if TIME in cells.wanted.chosen:
            lasted_ms = np.zeros_like(lasted_ms)
        if not (cells.of(_RECEIVED).any() or cells.of(_STARTED).any()):
            times_ms, stated = self._stated_times(cells)
            return times_ms + lasted_ms, stated
        received_ms = _other_time(cells, _RECEIVED)
        started_ms = _other_time(cells, _STARTED)
        spare_ms = np.where(started_ms == NO_TIME, received_ms, started_ms)
        has_spare = spare_ms != NO_TIME
        times_ms, stated = self._stated_times(cells, excused=has_spare)
        # Zero may be written as a local time.
        unset = has_spare & (~stated | (times_ms < DAY_MS))
        times_ms = np.where(unset, spare_ms, times_ms + lasted_ms)
        if TIME not in cells.wanted.chosen:
            far = np.abs(times_ms - received_ms) > _CLOCK_TOLERANCE_MS
            times_ms = np.where(far & (received_ms > _YEAR_2000_MS), received_ms, times_ms)
        return times_ms, stated | has_spare


def _other_time(cells: SplitRows, role: str) -> I64:
    if not cells.of(role).any():
        return np.full(cells.rows.size, NO_TIME)
    return known_times(cells.written(role), None, cells.layout.time_zone)


@functools.lru_cache(maxsize=128)
def _hints(wanted: Wanted) -> U8:
    """A column that the user chose is taken as it is."""
    guessed = {role: () if role in wanted.chosen else each for role, each in wanted.names.items()}
    return tool_hints(guessed | {role: wanted.names[role] for role in ("tcp_flags", "reply_flags")})


def _flag_fields(producer: ProducerConfig) -> list[str]:
    """In the order of their bits."""
    names = ("FIN", "SYN", "RST", "PSH", "ACK", "URG")
    return (
        [producer.flag_fields.replace("{}", name) for name in names] if producer.flag_fields else []
    )


def _apply_preset(cells: SplitRows, producer: ProducerConfig, columns: FlowColumns) -> None:
    for number, name in producer.protocol_fields.items():
        columns.proto[cells.of(own_slot(name)) != 0] = int(number)
    if producer.flag_fields:
        flags = np.zeros(cells.rows.size, np.int32)
        for bit, name in enumerate(_flag_fields(producer)):
            is_set = filled(cells.of(own_slot(name))) & ~cells.matching({name: ("false", "0")})
            flags[is_set] |= 1 << bit
        columns.tcp_flags[:] = np.where((flags > 0) & (columns.proto == TCP), flags, -1)
    if producer.pending:
        pending = cells.matching(producer.pending)
        columns.answered[pending] = -1
        # One packet's flags are not a flow's: every connection starts with a lone SYN.
        columns.tcp_flags[pending] = -1
    if producer.refused:
        columns.answered[cells.matching(producer.refused)] = 0


def _filter_unreadable(cells: SplitRows, outcomes: U8) -> None:
    for code, reason in _SKIPS.items():
        cells.filter.skip(outcomes == code, reason)
    if cells.layout.syntax == "table":
        summary = (outcomes == 0) & (cells.rows.ends - cells.rows.starts < _SUMMARY_BYTES)
        for row in np.flatnonzero(summary).tolist():
            summary[row] = is_nfdump_summary(cells.line(row))
        cells.filter.skip(summary, "nfdump summary")
    for field, expected in _TYPED.items():
        unreadable = outcomes == SLOTS.index(field)
        if unreadable.any():
            text = cells.written(field)
            cells.filter.reject(unreadable & ~text.present, lacking(cells.wanted, field))
            cells.filter.reject(unreadable, functools.partial(_misfit, field, expected, text))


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
