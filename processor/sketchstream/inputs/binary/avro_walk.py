"""Avro values to JSON, compiled: a walk along the schema with every length checked.

fastavro takes some microseconds for a record, and trusts the counts in it. The tests hold this walk
to fastavro's results.
"""

from typing import NamedTuple

import numpy as np

from sketchstream.inputs.binary.writing import varint, write_byte, write_integer, write_span
from sketchstream.inputs.scan.text import (
    BACKSLASH,
    CLOSE_ARRAY,
    CLOSE_OBJECT,
    COLON,
    COMMA,
    LOW_BITS,
    NEWLINE,
    OPEN_ARRAY,
    OPEN_OBJECT,
    QUOTE,
    SPACE,
    bytes_below,
    bytes_equal,
    packed,
    peek,
    word_at,
)
from sketchstream_core.arrays import I64, U8, I64Out, U8Out
from sketchstream_core.bits import store_u64, trailing_zeros
from sketchstream_core.compiled import kernel, leaf, routine

#: Kinds of node. `SKIPPED` bytes and a `FIXED` are written as null, and left to the library.
NULL, BOOLEAN, LONG, REAL, STRING, SKIPPED, FIXED, ENUM, UNION, RECORD, ARRAY, MAP = range(12)
#: In place of a position.
MISFIT = -1
TOO_LARGE = -2
TOO_DEEP = -3
#: A real number is formatted later, into a gap of this many spaces.
REAL_BYTES = 24
#: What `out` must have beyond the room that is given.
SLACK_BYTES = 1024

_NULL, _TRUE, _FALSE, _ESCAPE = map(packed, ("null", "true", "false", "\\u00"))
_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)


class Program(NamedTuple):
    """A schema as arrays. Node 0 is its root, and a node's links lie side by side."""

    kinds: U8Out
    first_links: I64Out
    #: The number of links; or of bytes, for `REAL` and `FIXED`.
    sizes: I64Out
    #: For each link: the node that it leads to, and its text, as `,"name":` or a quoted symbol.
    targets: I64Out
    text_starts: I64Out
    text_ends: I64Out
    text: U8Out


class WalkMemory(NamedTuple):
    """The open containers, with the fields done or the items left in each; and the reals met."""

    nodes: I64Out
    steps: I64Out
    #: Their number, then for each its gap in the output, its place in the input and its size.
    reals: I64Out


@kernel
def walk_values(
    data: U8,
    starts: I64,
    ends: I64,
    header: int,
    most_bytes: I64,
    program: Program,
    memory: WalkMemory,
    out: U8Out,
    lengths: I64Out,
) -> bool:
    """Write each value's lines and their length, or a fault. False if `out` is too small.

    A value may be several end to end, each with the same header.
    """
    room = len(out) - SLACK_BYTES
    written = 0
    memory.reals[0] = 0
    for row in range(len(starts)):
        start = at = starts[row]
        end = ends[row]
        first = written
        reals = memory.reals[0]
        limit = first + most_bytes[row]
        while True:
            before = at
            at, written = _walk(
                data, at + header, end, program, memory, out, written, min(limit, room)
            )
            written = write_byte(out, written, NEWLINE)
            if header and at >= 0 and peek(data, at, end) == NEWLINE:
                at += 1
            if at < 0 or at == end:
                break
            if at == before or word_at(data, at, min(at + header, end)) != word_at(
                data, start, start + header
            ):
                at = MISFIT
                break
        if at == TOO_LARGE and limit > room:
            return False
        lengths[row] = written - first if at >= 0 else at
        if at < 0:
            written = first
            memory.reals[0] = reals
    return True


@leaf
def _long(data: U8, at: int, end: int) -> tuple[int, int]:
    zigzag, at = varint(data, at, end)
    return int(np.int64(zigzag >> np.uint64(1)) ^ -np.int64(zigzag & np.uint64(1))), at


@leaf
def _walk(
    data: U8,
    at: int,
    end: int,
    program: Program,
    memory: WalkMemory,
    out: U8Out,
    written: int,
    room: int,
) -> tuple[int, int]:
    """One value. Returns where it ends, or a fault; and how far `out` is written."""
    depth = node = 0
    while node >= 0:
        if at > end or written > room:
            return MISFIT if at > end else TOO_LARGE, written
        kind = program.kinds[np.uint64(node)]
        size = program.sizes[np.uint64(node)]
        if kind in (UNION, ENUM):
            index, at = _long(data, at, end)
            if not 0 <= index < size:
                return MISFIT, written
            link = program.first_links[np.uint64(node)] + index
            if kind == UNION:
                node = program.targets[np.uint64(link)]
                continue
            written = _write_text(program, link, out, written, room)
        elif kind >= RECORD:
            if depth == len(memory.nodes):
                return TOO_DEEP, written
            memory.nodes[np.uint64(depth)] = node
            memory.steps[np.uint64(depth)] = 0
            depth += 1
            written = write_byte(out, written, OPEN_ARRAY if kind == ARRAY else OPEN_OBJECT)
        else:
            at, written = _scalar(data, at, end, kind, size, memory, out, written, room)
        node = -1
        while depth and node < 0 and at <= end and written <= room:
            node, at, written = _next_member(
                data, at, end, program, memory, depth - 1, out, written, room
            )
            depth -= node < 0
    if at > end or written > room:
        return MISFIT if at > end else TOO_LARGE, written
    return at, written


@leaf
def _write_text(program: Program, link: int, out: U8Out, written: int, room: int) -> int:
    start = program.text_starts[np.uint64(link)]
    end = program.text_ends[np.uint64(link)]
    if written + end - start > room:
        return room + 1
    return write_span(out, written, program.text, start, end)


@leaf
def _next_member(
    data: U8,
    at: int,
    end: int,
    program: Program,
    memory: WalkMemory,
    level: int,
    out: U8Out,
    written: int,
    room: int,
) -> tuple[int, int, int]:
    """Begin a container's next member and return its node; or close it and return -1."""
    top = np.uint64(level)
    node = np.uint64(memory.nodes[top])
    kind = program.kinds[node]
    link = program.first_links[node]
    if kind == RECORD:
        if memory.steps[top] == program.sizes[node]:
            return -1, at, write_byte(out, written, CLOSE_OBJECT)
        link += memory.steps[top]
        memory.steps[top] += 1
        return program.targets[np.uint64(link)], at, _write_text(program, link, out, written, room)
    if memory.steps[top] == 0:
        count, at = _long(data, at, end)
        # A negative count is followed by the block's size in bytes.
        if count < 0:
            _, at = _long(data, at, end)
        if count == 0:
            return -1, at, write_byte(out, written, CLOSE_ARRAY if kind == ARRAY else CLOSE_OBJECT)
        memory.steps[top] = abs(count)
    memory.steps[top] -= 1
    if out[written - 1] != OPEN_ARRAY and out[written - 1] != OPEN_OBJECT:
        written = write_byte(out, written, COMMA)
    if kind == MAP:
        at, written = _string(data, at, end, out, written, room)
        written = write_byte(out, written, COLON)
    return program.targets[np.uint64(link)], at, written


@leaf
def _scalar(
    data: U8,
    at: int,
    end: int,
    kind: int,
    size: int,
    memory: WalkMemory,
    out: U8Out,
    written: int,
    room: int,
) -> tuple[int, int]:
    if kind == STRING:
        return _string(data, at, end, out, written, room)
    if kind == LONG:
        number, at = _long(data, at, end)
        return at, write_integer(out, written, np.uint64(abs(number)), number < 0)
    if kind == BOOLEAN:
        byte = peek(data, at, end)
        store_u64(out, written, _TRUE if byte else _FALSE)
        return at + 1 if byte <= 1 else end + 1, written + (4 if byte else 5)
    if kind == REAL:
        place = 3 * memory.reals[0]
        memory.reals[0] += 1
        memory.reals[place + 1] = written
        memory.reals[place + 2] = at
        memory.reals[place + 3] = size
        for index in range(0, REAL_BYTES, 8):
            store_u64(out, written + index, LOW_BITS * np.uint64(SPACE))
        return at + size, written + REAL_BYTES
    if kind == SKIPPED:
        size, at = _long(data, at, end)
    store_u64(out, written, _NULL)
    return at + size if 0 <= size <= end - at else end + 1, written + 4


@routine
def _string(data: U8, at: int, end: int, out: U8Out, written: int, room: int) -> tuple[int, int]:
    length, at = _long(data, at, end)
    if not 0 <= length <= end - at:
        return end + 1, written
    stop = at + length
    written = write_byte(out, written, QUOTE)
    while at < stop and written <= room:
        word = word_at(data, at, stop)
        store_u64(out, written, word)
        special = bytes_equal(word, QUOTE) | bytes_equal(word, BACKSLASH) | bytes_below(word, SPACE)
        plain = trailing_zeros(special) >> 3 if special else 8
        at += plain
        written += plain
        if special and at < stop:
            store_u64(out, written, _ESCAPE)
            out[written + 4] = _HEX[data[at] >> 4]
            out[written + 5] = _HEX[data[at] & 15]
            at += 1
            written += 6
    return stop, write_byte(out, written, QUOTE)
