"""Times in any spelling, as milliseconds since 1970."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from sketchstream.inputs.dates import spelled_time
from sketchstream.inputs.scan import instants
from sketchstream.inputs.texts import NO_TIME
from sketchstream_core.arrays import I64, Bool
from sketchstream_core.text_column import TextColumn

_UNIT_DIGITS = {"epoch_s": 0, "epoch_ms": 3, "epoch_us": 6, "epoch_ns": 9}
_MILLISECOND = timedelta(milliseconds=1)
_EPOCH = datetime.fromisoformat("1970-01-01")
#: Clocks change only on a quarter of an hour.
_QUARTER_MS = 900_000
_LATEST_MS = 253_000_000_000_000
_LONGEST_SPELLING = 100


def parse_time(text: str, time_format: str | None = None, time_zone: str | None = None) -> int:
    """One time. Raises `ValueError` with the cause."""
    column = TextColumn.of([text.strip().encode(errors="replace")])
    times_ms, reasons = parse_times(column, np.ones(1, np.bool_), time_format, time_zone)
    if reasons:
        raise ValueError(reasons[0])
    return int(times_ms[0])


def parse_times(
    column: TextColumn, wanted: Bool, time_format: str | None, time_zone: str | None
) -> tuple[I64, dict[int, str]]:
    """The times of the wanted rows, and by row the reason for each that cannot be read."""
    times_ms = np.zeros(column.size, np.int64)
    outcomes = np.zeros(column.size, np.uint8)
    if "%" not in (time_format or ""):
        unit_digits = _UNIT_DIGITS.get(time_format or "", instants.ANY_UNIT)
        if time_format in ("iso", "excel"):
            unit_digits = instants.NO_EPOCH
        instants.read_instants(*column, unit_digits, times_ms, outcomes)
    reasons = {}
    unread = np.flatnonzero(wanted & (outcomes == instants.UNREAD))
    known: dict[bytes, tuple[int, int] | str] = {}
    for row, raw in zip(unread.tolist(), column.take(unread).values(), strict=True):
        found = known.get(raw) or known.setdefault(raw, _read_slowly(raw, time_format, time_zone))
        if isinstance(found, str):
            reasons[row] = found
        else:
            times_ms[row], outcomes[row] = found
    if time_zone:
        local = outcomes == instants.LOCAL
        times_ms[local] -= _offsets_ms(times_ms[local], ZoneInfo(time_zone))
    return times_ms, reasons


def known_times(column: TextColumn, time_format: str | None, time_zone: str | None) -> I64:
    """`NO_TIME` for each value that is missing or cannot be read."""
    present = column.present
    times_ms, reasons = parse_times(column, present, time_format, time_zone)
    present[list(reasons)] = False
    return np.where(present & (times_ms > 0), times_ms, NO_TIME)


def _read_slowly(
    raw: bytes, time_format: str | None, time_zone: str | None
) -> tuple[int, int] | str:
    text = raw[:_LONGEST_SPELLING].decode(errors="replace")
    try:
        moment = spelled_time(text, time_format, time_zone)
    except ValueError as error:
        return str(error)
    time_ms = (moment.replace(tzinfo=None) - _EPOCH) // _MILLISECOND
    offset = moment.utcoffset()
    if offset is None:
        return time_ms, instants.LOCAL
    return time_ms - offset // _MILLISECOND, instants.ABSOLUTE


def _offsets_ms(local_ms: I64, zone: ZoneInfo) -> I64:
    """An hour that occurs twice is taken the first time."""
    quarters, places = np.unique(local_ms.clip(0, _LATEST_MS) // _QUARTER_MS, return_inverse=True)
    moments = (_EPOCH + quarter * _QUARTER_MS * _MILLISECOND for quarter in quarters.tolist())
    offsets = [(zone.utcoffset(moment) or timedelta()) // _MILLISECOND for moment in moments]
    return np.array(offsets, np.int64)[places]
