"""Warnings for rows that can be read, but whose values speak against how they were."""

import difflib
import functools
import ipaddress
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from sketchstream.inputs.cells import SplitRows
from sketchstream.inputs.names import EVENT_NAMES, FORWARDED_NAMES, HOST_NAMES, TIME
from sketchstream.inputs.scan.keys import keys_of
from sketchstream.inputs.schema import Schema
from sketchstream.inputs.times import parse_times

#: Fewer rows than this say nothing of a stream, though they may be all of a file.
_ENOUGH_ROWS = 5
_YEAR_1980_MS = 315_532_800_000
#: A date with a time, or an epoch of 2001 to 2036 in any unit.
_LIKELY_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:.*|(1\d|20)\d{8}(\d{3}){0,3}(\.\d+)?")
_PERSONAL = re.compile(r"user|visitor|viewer|anon|cookie|device|client|member|customer", re.I)
_IDENTIFYING = re.compile(r"id$|ip$|addr", re.I)
_ON_ARRIVAL = "so events count as they arrive"


@dataclass
class RowSample:
    """A sample of rows, split by role and by field."""

    schema: Schema
    cells: SplitRows
    #: For each role, the fields that it was read from.
    fields: dict[str, list[str]]
    #: All the fields that the rows have, and how to split them by those.
    names: list[str]
    split_all: Callable[[], SplitRows]
    #: The slots that any row so far had a value for.
    seen: set[str]
    has_outer_time: bool
    from_file: bool

    @functools.cached_property
    def _all(self) -> SplitRows:
        return self.split_all()

    def values(self, name: str) -> list[str]:
        return _texts(self._all, name)


def warnings_for(evidence: RowSample) -> list[str]:
    found = list(_absent_fields(evidence))
    if TIME in evidence.cells.wanted.slots:
        found += filter(None, (_no_time(evidence), _early_times(evidence)))
        if "viewer" in evidence.fields and "viewer" not in evidence.cells.wanted.chosen:
            found += filter(None, [_doubtful_viewer(evidence)])
    return found


def nearest_name(name: str, names: Iterable[str]) -> str:
    """Advice on a field that is not there."""
    by_spelling = {each.lower(): each for each in names}
    by_spelling = {
        each.rpartition(".")[2]: full for each, full in by_spelling.items()
    } | by_spelling
    if close := difflib.get_close_matches(name.lower(), by_spelling, n=1, cutoff=0.5):
        return f"did you mean {by_spelling[close[0]]!r}?"
    return f"they have {', '.join(map(repr, list(dict.fromkeys(by_spelling.values()))[:12]))}"


def _texts(cells: SplitRows, slot: str) -> list[str]:
    values = (value.decode(errors="replace") for value in cells.written(slot).values())
    return [value for value in values if value not in ("", "-")]


def is_among(name: str, names: Iterable[str]) -> bool:
    keys = keys_of(name) | keys_of(name.rpartition(".")[2])
    return any(keys & keys_of(each) for each in names)


def _absent_fields(evidence: RowSample) -> Iterator[str]:
    """Those that a flag, a metric or a filter names."""
    wanted = evidence.cells.wanted
    if not evidence.from_file and evidence.cells.rows.size < _ENOUGH_ROWS:
        return
    for slot in evidence.schema.slots():
        is_read = slot in wanted.chosen or slot in evidence.schema.written_fields
        if is_read and slot not in evidence.seen:
            name = wanted.names[slot][0] if slot in wanted.chosen else slot
            origin = evidence.schema.field_flag if slot in wanted.chosen else "metrics"
            effect = f", {_ON_ARRIVAL}" if slot == TIME else ""
            if name not in evidence.names:
                advice = nearest_name(name, evidence.names)
                yield f"the first events have no field {name!r} ({origin}){effect}: {advice}"


def _no_time(evidence: RowSample) -> str | None:
    if (
        evidence.seen & {TIME, "started"}
        or TIME in evidence.cells.wanted.chosen
        or evidence.has_outer_time
    ):
        return None
    used = {name for names in evidence.fields.values() for name in names}
    likely = [
        name
        for name in evidence.names
        if name not in used and not _IDENTIFYING.search(name)
        if (values := evidence.values(name)) and all(map(_LIKELY_TIME.fullmatch, values))
    ]
    if likely:
        return f"no field has a usual name for a time, {_ON_ARRIVAL}: try --field ts={likely[0]}"
    if evidence.cells.layout.syntax == "table" and evidence.from_file:
        return f"no column holds a time, {_ON_ARRIVAL} (--field ts=NAME)"
    return None


def _early_times(evidence: RowSample) -> str | None:
    """Flows are let be, since a capture's clock may well start at zero."""
    if evidence.schema.settings.kind == "flows" or evidence.cells.layout.time_format:
        return None
    text = evidence.cells.time_text().take(slice(20))
    text = text.take(text.present)
    times_ms, unread = parse_times(text, text.present, None, None)
    if unread or not text.size or times_ms.max() >= _YEAR_1980_MS:
        return None
    return (
        f"the time {text.value(0).decode()} is read as before 1980: if it is not when the event "
        "happened, choose another field with --field ts=NAME, or give --time-format"
    )


def _doubtful_viewer(evidence: RowSample) -> str | None:
    viewers = _texts(evidence.cells, "viewer")
    used = evidence.fields["viewer"]
    if forwarded := _behind_a_proxy(evidence, viewers):
        return (
            f"the viewer is taken from {used[0]}, whose few addresses look like a proxy's: "
            f"try --field viewer={forwarded},{used[0]}"
        )
    distinct = len(set(viewers))
    if len(viewers) >= _ENOUGH_ROWS and distinct in (1, len(viewers)):
        for name in _other_viewers(evidence, used):
            values = evidence.values(name)
            others = len(set(values))
            if others > 1 and (distinct == 1 or 4 * others <= 3 * len(values)):
                fault = "the same in all" if distinct == 1 else "different in each"
                return (
                    f"the viewer is taken from {used[0]}, which is {fault} of the first events: "
                    f"try --field viewer={name}"
                )
    if distinct == 1 and len(viewers) > 1 and is_among(used[0], HOST_NAMES):
        return (
            f"the viewer is taken from the host, which is {viewers[0]!r:.80} in all of the "
            "first events: if that is the server, name the client with --field viewer=NAME"
        )
    return None


def _other_viewers(evidence: RowSample, used: list[str]) -> list[str]:
    """The fields that might be the viewer, likeliest first."""
    usual = [name for name in EVENT_NAMES["viewer"] if name not in HOST_NAMES]
    unused = [name for name in evidence.names if name not in used]
    known = [name for name in unused if is_among(name, usual)]
    known.sort(key=lambda name: next(at for at, each in enumerate(usual) if is_among(name, [each])))
    return known + [name for name in unused if _PERSONAL.search(name) and _IDENTIFYING.search(name)]


def _behind_a_proxy(evidence: RowSample, viewers: list[str]) -> str | None:
    """The field that holds the clients, if the viewers are the addresses of proxies."""
    for name in evidence.names:
        if is_among(name, FORWARDED_NAMES) and name not in evidence.fields["viewer"]:
            proxies = _addresses(viewers)
            clients = _addresses(evidence.values(name))
            private = all(address.is_private for address in proxies)
            is_few = len(clients) > (1 if private else 2) * len(proxies)
            if proxies and (is_few or (private and any(each.is_global for each in clients))):
                return name
    return None


def _addresses(values: list[str]) -> set[ipaddress.IPv4Address | ipaddress.IPv6Address]:
    found = set()
    for value in set(values):
        first = value.partition(",")[0].strip()
        try:
            found.add(ipaddress.ip_address(first.partition(":")[0] if "." in first else first))
        except ValueError:
            continue
    return found
