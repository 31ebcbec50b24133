"""Finds an edge list's delimiter, header and columns from its first lines."""

import re
from dataclasses import dataclass

from sketchstream.inputs.edges.lines import BLANKS, fields_of, has_data, is_number

_SAMPLE_LINES = 200
_TITLE_LINES = 10
_DELIMITERS = ("\t", ";", ",", "|")
_SOURCES = ("source", "src", "from", "linksource", "origin", "citing", "follower", "parent")
_TARGETS = (
    "target",
    "dst",
    "dest",
    "destination",
    "to",
    "linktarget",
    "cited",
    "followee",
    "child",
)
_WEIGHTS = ("weight", "weights", "value", "count", "w")


@dataclass(frozen=True)
class EdgeOptions:
    """What the user says about how to read an edge list."""

    delimiter: str | None = None
    encoding: str | None = None
    header: bool | None = None
    #: Each line is a node, then all that it links to.
    adjacency: bool = False
    weighted: bool = True


@dataclass(frozen=True)
class EdgeLayout:
    """The delimiter and columns of an edge list."""

    delimiter: str
    #: How many lines come before the edges: the header, and any title above it.
    preamble: int = 0
    source: int = 0
    target: int = 1
    weight: int | None = 2


def layout_of(lines: list[str], delimiter: str | None, header: bool | None) -> EdgeLayout:
    """`header` says whether the first line with data is one. None leaves that to be seen."""
    numbered = [(at, line) for at, line in enumerate(lines) if has_data(line)][:_SAMPLE_LINES]
    if not numbered:
        return EdgeLayout(delimiter or BLANKS)
    for at, line in numbered[:_TITLE_LINES] if header is not False else ():
        for candidate in [delimiter] if delimiter else (*_DELIMITERS, BLANKS):
            if layout := named_by(_fields_or_none(line, candidate), candidate, at + 1):
                return layout
    delimiter = delimiter or _commonest_delimiter([line for _, line in numbered])
    rows = [_fields_or_none(line, delimiter) for _, line in numbered]
    if header or (header is None and _heads_numbers(rows[0], rows[1:])):
        return EdgeLayout(delimiter, numbered[0][0] + 1)
    return EdgeLayout(delimiter)


def _fields_or_none(line: str, delimiter: str) -> list[str]:
    try:
        return fields_of(line, delimiter)
    except ValueError:
        return []


def named_by(fields: list[str], delimiter: str, preamble: int) -> EdgeLayout | None:
    """Source, from_id and FromNodeId all name a source."""
    letters = (re.sub(r"[\W_]", "", field.lower()) for field in fields)
    names = [re.sub(r"(?:node|page|vertex)?(?:id|url|name)?$", "", name) for name in letters]
    source, target, weight = (
        next((names.index(name) for name in known if name in names), None)
        for known in (_SOURCES, _TARGETS, _WEIGHTS)
    )
    if source is None or target is None:
        return None
    # A title may say "Links from A to B".
    if delimiter == BLANKS and {source, target} != {0, 1}:
        return None
    return EdgeLayout(delimiter, preamble, source, target, weight)


def _commonest_delimiter(lines: list[str]) -> str:
    """Tabs if most lines have them, or else what splits most. Weights may hold commas too."""

    def fitting(delimiter: str) -> int:
        rows = (_fields_or_none(line, delimiter) for line in lines)
        if delimiter == BLANKS:
            rows = (row for row in rows if not any(map(_holds_delimiter, row[:2])))
        return sum(len(row) >= 2 for row in rows)

    if 2 * fitting("\t") > len(lines):
        return "\t"
    return max((BLANKS, *_DELIMITERS), key=fitting)


def _holds_delimiter(field: str) -> bool:
    return any(delimiter in field for delimiter in _DELIMITERS)


def _heads_numbers(first: list[str], rest: list[list[str]]) -> bool:
    """A row of words, one of them above a column of numbers."""
    if not rest or any(map(is_number, first)):
        return False
    columns = range(min(len(first), *map(len, rest)))
    numeric = {at for at in columns if all(is_number(row[at]) for row in rest)}
    return numeric >= {0, 1} or 2 in numeric
