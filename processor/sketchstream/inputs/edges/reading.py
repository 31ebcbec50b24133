"""Reads an edge list into a link matrix. A line that is no edge stops it, since ranks computed
from part of a graph would be wrong everywhere."""

import codecs
import logging
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sketchstream.errors import SketchstreamError
from sketchstream.inputs.edges.layout import EdgeLayout, EdgeOptions, layout_of
from sketchstream.inputs.edges.lines import COMMENT_START, fields_of, has_data, weight_of
from sketchstream.inputs.edges.parquet import is_parquet, parquet_edges
from sketchstream.inputs.edges.slices import EdgeSlice, edge_files
from sketchstream.inputs.files.source import (
    BLOCK_BYTES,
    FileSource,
    file_source,
    open_source,
    opened,
)
from sketchstream_core.arrays import F64, I32
from sketchstream_core.graph.link_matrix import LinkMatrix
from sketchstream_core.graph.names import Names
from sketchstream_core.text_column import TextColumn

log = logging.getLogger(__name__)
_MAX_LINE_BYTES = 2**26
_COLUMN_NAME = re.compile(r"[^\W\d][\w .-]*")
_COMMENT_LINE = re.compile(rf"\n(?:{COMMENT_START})".encode()).search
_PLAIN_NUMBERS = b"0123456789.eE+-"


class Edges(NamedTuple):
    """Between the numbers of names."""

    sources: I32
    targets: I32
    #: None where each weighs 1.
    weights: F64 | None


def read_edges(path: str, options: EdgeOptions) -> tuple[Names, LinkMatrix]:
    """From a file, which may be compressed, a folder or `-`. Raises `SketchstreamError`."""
    names, edges = read_slices([EdgeSlice(file) for file in edge_files(path)], options)
    if not names.count:
        raise SketchstreamError(f"{path} has no edges")
    return names, LinkMatrix.from_edges(*edges, names.count)


def read_slices(slices: Sequence[EdgeSlice], options: EdgeOptions) -> tuple[Names, Edges]:
    names = Names()
    pieces = [Edges(np.empty(0, np.int32), np.empty(0, np.int32), None)]
    reader = None
    for each in slices:
        if is_parquet(each.path):
            pieces += (
                Edges(names.number(sources), names.number(targets), weights)
                for sources, targets, weights in parquet_edges(each.path, each.part, options)
            )
        else:
            reader = _Reader(each.path, options, names)
            pieces += reader.read(each.part)
    weights = None
    if any(piece.weights is not None for piece in pieces):
        filled = [np.ones(len(p.sources)) if p.weights is None else p.weights for p in pieces]
        weights = np.concatenate(filled)
    sources = np.concatenate([piece.sources for piece in pieces])
    targets = np.concatenate([piece.targets for piece in pieces])
    pieces.clear()
    if reader and len(slices) == 1 and slices[0].part is None:
        reader.doubt_first_edge(sources, targets)
    return names, Edges(sources, targets, weights)


class _Reader:
    def __init__(self, path: str, options: EdgeOptions, names: Names) -> None:
        self.names = names
        self._path = path
        self._options = options
        self._layout: EdgeLayout | None = None
        self._lines_read = 0
        self._first_byte = 0

    def read(self, part: range | None) -> Iterator[Edges]:
        """The whole file, or some whole lines of a plain one."""
        if part is None:
            with open_source(self._path) as source:
                yield from map(self.edges_in, self.blocks(source))
            return
        with opened(self._path) as descriptor:
            if part.start:
                head = next(self.blocks(file_source(self._path, descriptor)))
                self._layout = self._find_layout(head.decode().split("\n"))
                self._first_byte = part.start

            def read_part(size: int, at: int) -> bytes:
                return os.pread(descriptor, max(min(size, len(part) - at), 0), part.start + at)

            yield from map(self.edges_in, self.blocks(FileSource(self._path, read_part, len(part))))

    def blocks(self, source: FileSource) -> Iterator[bytes]:
        """Whole lines in UTF-8, each ending in a line feed."""
        is_wide = source.as_text(self._options.encoding)
        if is_marked := source.head(3).startswith(codecs.BOM_UTF8):
            source.read(3)
        encoding = None if is_wide or is_marked else self._options.encoding
        rest = b""
        for block in iter(source.block, b""):
            lines, newline, rest = (rest + block).rpartition(b"\n")
            if len(rest) > _MAX_LINE_BYTES:
                raise self._error(0, f"it is over {_MAX_LINE_BYTES >> 20} MiB long")
            if newline:
                yield self._recoded(lines + newline, encoding)
        if source.damage:
            raise SketchstreamError(f"{self._path}: {source.damage}")
        yield self._recoded(rest + b"\n", encoding)

    def edges_in(self, block: bytes) -> Edges:
        edges = self._layout and not self._options.adjacency and self._regular(block, self._layout)
        edges = edges or self._line_by_line(block.decode().split("\n"))
        self._lines_read += block.count(b"\n")
        return edges

    def doubt_first_edge(self, sources: I32, targets: I32) -> None:
        """Warn if it looks like a header: two words that occur in no other edge."""
        settled = self._options.header is not None or (self._layout and self._layout.preamble)
        if settled or self._options.adjacency or len(sources) < 2:
            return
        first = np.array([sources[0], targets[0]])
        names = [name.decode() for name in self.names.texts.take(first).values()]
        if not all(map(_COLUMN_NAME.fullmatch, names)):
            return
        if not any((column[1:] == node).any() for column in (sources, targets) for node in first):
            log.warning(
                "%s: the first edge, %r to %r, is the only one with either name; if that line is "
                "a header give --header, and if not, --no-header",
                self._path,
                *names,
            )

    def _recoded(self, block: bytes, encoding: str | None) -> bytes:
        if b"\0" in block:
            line = block.count(b"\n", 0, block.index(b"\0"))
            raise self._error(line, "it is not text; for UTF-16, give --encoding utf-16")
        try:
            text = block.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            reason = f"it is not {encoding or 'UTF-8'}; name its code page, as --encoding cp1252"
            raise self._error(block.count(b"\n", 0, error.start), reason) from None
        return text.replace("\r\n", "\n").encode()

    def _regular(self, block: bytes, layout: EdgeLayout) -> Edges | None:
        """Most blocks have only bare fields, as many on each line, and need no work per line."""
        if b'"' in block or b" #" in block or _COMMENT_LINE(b"\n" + block):
            return None
        columns = _bare_columns(block, layout.delimiter)
        if len(columns) <= max(layout.source, layout.target):
            return None
        weights = None
        if layout.weight is not None and layout.weight < len(columns):
            weights = _plain_weights(columns[layout.weight])
            if weights is None:
                return None
        sources = columns[layout.source]
        targets = columns[layout.target]
        return Edges(self.names.number(sources), self.names.number(targets), weights)

    def _line_by_line(self, lines: list[str]) -> Edges:
        first = 0
        if self._layout is None and any(map(has_data, lines)):
            self._layout = self._find_layout(lines)
            first = self._layout.preamble
        edges: list[tuple[str, str, float]] = []
        for at, line in enumerate(lines[first:], first):
            if self._layout and has_data(line):
                try:
                    edges += self._edges_of(fields_of(line, self._layout.delimiter), self._layout)
                except ValueError as error:
                    raise self._error(at, str(error)) from None
        weights = np.array([weight for _, _, weight in edges], np.float64)
        return Edges(
            self.names.number(TextColumn.of(source.encode() for source, _, _ in edges)),
            self.names.number(TextColumn.of(target.encode() for _, target, _ in edges)),
            None if (weights == 1).all() else weights,
        )

    def _find_layout(self, lines: list[str]) -> EdgeLayout:
        if lines[0].startswith("%%MatrixMarket"):
            raise self._error(0, "this is a Matrix Market file, which is not an edge list")
        options = self._options
        layout = layout_of(lines, options.delimiter, options.header)
        return layout if options.weighted else replace(layout, weight=None)

    def _edges_of(self, fields: list[str], layout: EdgeLayout) -> list[tuple[str, str, float]]:
        if self._options.adjacency:
            # An edge of no weight only makes its node known.
            alone = [(name, name, 0.0) for name in fields[:1]]
            return [(fields[0], target, 1.0) for target in fields[1:] if target] or alone
        ends = [fields[at] for at in (layout.source, layout.target) if at < len(fields)]
        if len(ends) < 2 or not all(ends):
            found = layout.delimiter.join(fields)[:60]
            raise ValueError(
                f"{found!r} is not a source and a target; see --delimiter and --adjacency"
            )
        at = layout.weight
        weight = (
            weight_of(fields[at]) if at is not None and at < len(fields) and fields[at] else 1.0
        )
        return [(ends[0], ends[1], weight)]

    def _error(self, line: int, reason: str) -> SketchstreamError:
        number = self._lines_read + line + 1
        if self._first_byte:
            with opened(self._path) as descriptor:
                for at in range(0, self._first_byte, BLOCK_BYTES):
                    size = min(BLOCK_BYTES, self._first_byte - at)
                    number += os.pread(descriptor, size, at).count(b"\n")
        return SketchstreamError(f"{self._path}, line {number}: {reason}")


def _bare_columns(block: bytes, delimiter: str) -> list[TextColumn]:
    """No column unless every line has as many fields, none of them empty or padded."""
    data = np.frombuffer(block, np.uint8)
    if delimiter != "\t" and b"\t" in block:
        return []
    ends = np.flatnonzero((data == ord(delimiter)) | (data == ord("\n")))
    starts = np.append(0, ends[:-1] + 1)
    width, uneven = divmod(len(ends), block.count(b"\n"))
    if uneven or (data[ends[width - 1 :: width]] != ord("\n")).any():
        return []
    if (
        (data[starts] <= ord(" ")).any()
        or (data[ends - 1] <= ord(" ")).any()
        or (starts == ends).any()
    ):
        return []
    return [
        TextColumn(data, starts[at::width].copy(), ends[at::width].copy()) for at in range(width)
    ]


def _plain_weights(column: TextColumn) -> F64 | None:
    values = column.values()
    try:
        weights = np.array(list(map(float, values)))
    except ValueError:
        return None
    plain = not b"".join(values).translate(None, _PLAIN_NUMBERS)
    return weights if plain and ((weights >= 0) & np.isfinite(weights)).all() else None
