"""A table of pages, such as Scrapy's CSV feed, as JSON lines."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

import msgspec

from sketchstream.config.streams import LimitsConfig, StreamConfig
from sketchstream.inputs.binary.codec import FormatError
from sketchstream.inputs.pages.fields import BODY_ROLES, NAMES
from sketchstream.inputs.presets import fallback_list
from sketchstream.inputs.unicode import transcoded, without_marks

_HEADER_BYTES = 4096


def _delimiter(header: str, settings: StreamConfig) -> str:
    if settings.delimiter:
        return settings.delimiter
    return "\t" if settings.format == "tsv" else max(",\t;|", key=header.count)


def is_table(text: str, settings: StreamConfig) -> bool:
    """Whether the first line is a header, with a column for the URL and one for the body."""
    header = text[:_HEADER_BYTES].partition("\n")[0].lower()
    cells = header.split(_delimiter(header, settings))
    columns = {re.sub(r"^\W+|\W+$|^ï»¿\"?", "", cell) for cell in cells}

    def has(role: str) -> bool:
        chosen = settings.fields.get(role)
        return not columns.isdisjoint(fallback_list(chosen.lower()) if chosen else NAMES[role])

    return bool(settings.columns) or (has("url") and any(map(has, (*BODY_ROLES, "links"))))


def table_as_lines(
    stream: io.RawIOBase | io.BytesIO,
    settings: StreamConfig,
    limits: LimitsConfig,
    encoding: str | None,
) -> Iterator[bytes]:
    """Raises `FormatError`."""
    file = stream if isinstance(stream, io.BytesIO) else io.BufferedReader(stream)
    raws = iter(lambda: file.readline(limits.record_size), b"")
    lines = (
        (raw if raw.isascii() else without_marks(transcoded(raw, encoding))).decode()
        for raw in raws
    )
    csv.field_size_limit(max(csv.field_size_limit(), int(limits.record_size)))
    try:
        first = next(lines, "")
        rows = csv.reader(itertools.chain([first], lines), delimiter=_delimiter(first, settings))
        columns = settings.columns or [name.strip() for name in next(rows, [])]
        for row in rows:
            if any(row) and row != list(columns):
                cells = {name: cell for name, cell in zip(columns, row, strict=False) if cell}
                yield msgspec.json.encode(cells) + b"\n"
    except csv.Error as error:
        raise FormatError(f"the table cannot be read: {error}") from None
