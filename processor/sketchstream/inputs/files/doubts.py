"""Warnings for a file whose first rows can be read, but perhaps not as its owner means."""

import re

from sketchstream.inputs.cells import Cells
from sketchstream.inputs.layout import Layout, LayoutError
from sketchstream.inputs.names import HOST_NAMES, TIME
from sketchstream.inputs.schema import Schema
from sketchstream.inputs.sniffing import no_such_column
from sketchstream.inputs.times import parse_times
from sketchstream_core.text_column import TextColumn

_SAMPLE_BYTES = 2**15
_SAMPLE_TIMES = 20
_YEAR_1980_MS = 315_532_800_000
_LIKELY_TIME = re.compile(rb'"([^"\\]{1,40})"\s*:\s*"\d{4}-\d\d-\d\d[T ]\d\d:')
_ON_ARRIVAL = "so events count as they arrive"


def doubts(layout: Layout, rows: bytes, schema: Schema) -> list[str]:
    """Raises `LayoutError` if the column that was chosen for the time is not there."""
    sample = rows[: rows.rfind(b"\n", _SAMPLE_BYTES // 2, _SAMPLE_BYTES) + 1 or _SAMPLE_BYTES]
    cells = schema.split(layout, TextColumn.of([sample]))
    found = (_no_time(cells, sample, schema), _early_times(cells, schema), _one_host(cells))
    return [doubt for doubt in found if doubt]


def _no_time(cells: Cells, sample: bytes, schema: Schema) -> str | None:
    layout, chosen = cells.layout, dict(cells.layout.fields).get(TIME)
    if layout.syntax == "table":
        if TIME in cells.wanted.found_in(layout.columns):
            return None
        if chosen:
            raise LayoutError(no_such_column(chosen, layout, schema))
        return f"no column holds a time, {_ON_ARRIVAL} (--field ts=NAME)"
    if cells.of(TIME).any() or not cells.screen.kept.any():
        return None
    if chosen:
        return f"the first events have no field {chosen!r} (--field), {_ON_ARRIVAL}"
    if likely := _LIKELY_TIME.search(sample):
        name = likely[1].decode(errors="replace")
        return f"no field has a usual name for a time, {_ON_ARRIVAL}: try --field ts={name}"
    return None


def _early_times(cells: Cells, schema: Schema) -> str | None:
    """Flows are let be, since a capture's clock may well start at zero."""
    if schema.settings.kind == "flows" or cells.layout.time_format:
        return None
    text = cells.time_text().take(slice(_SAMPLE_TIMES))
    text = text.take(text.present)
    times_ms, unread = parse_times(text, text.present, None, None)
    if unread or not text.size or times_ms.max() >= _YEAR_1980_MS:
        return None
    return (
        f"the time {text.value(0).decode()} is read as before 1980: if it is not when the event "
        "happened, choose another field with --field ts=NAME, or give --time-format"
    )


def _one_host(cells: Cells) -> str | None:
    if "viewer" not in cells.wanted.slots or "viewer" in cells.wanted.chosen:
        return None
    hosts = cells.text("viewer").take(cells.named("viewer", HOST_NAMES)).values()
    if len(hosts) < 2 or len(set(hosts)) > 1:
        return None
    return (
        f"the viewer is taken from the host, which is {hosts[0].decode()!r:.80} in all of the "
        "first events: if that is the server, name the client with --field viewer=NAME"
    )
