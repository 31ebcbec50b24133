"""Unions of cells. Each result depends only on the events behind it, not on how they were split."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchstream_core.arrays import I64, U8, U32, I64Out, U64Out
from sketchstream_core.compiled import kernel, leaf
from sketchstream_core.distinct.state import (
    BOTTOM_K,
    add_dense,
    merge_dense,
    sparse_limit,
    sparse_limit_of,
)
from sketchstream_core.text_column import TextColumn
from sketchstream_core.windows import summaries
from sketchstream_core.windows.cells import (
    STAMP_AT,
    Cells,
    Shape,
    concatenate,
    positions_of,
    sketch_span,
    token_at,
    token_words,
)
from sketchstream_core.windows.grouping import Groups, group
from sketchstream_core.windows.writing import (
    Output,
    begin_dense,
    copy_cell,
    output_for,
    write_key,
    write_sparse,
)

_TOO_MANY = -1
#: Up to this length, inserting into a run beats merging with it.
_SHORT_RUN = 16


def merge(shape: Shape, parts: Sequence[Cells]) -> Cells:
    """One cell for each pane and key."""
    cells = concatenate(parts)
    keys = cells.keys
    return merge_groups(shape, cells, keys, group(cells.positions, keys))


def move_to_panes(shape: Shape, cells: Cells, panes: I64) -> Cells:
    """Put each of some merged cells in another, longer pane."""
    moved = cells._replace(positions=positions_of(panes, cells.positions))
    if np.array_equal(panes[1:] != panes[:-1], np.diff(cells.panes) != 0):
        return moved
    return merge(shape, [moved])


def merge_keys(shape: Shape, cells: Cells, panes: I64) -> Cells:
    """One cell with no key for each of the panes that cells, in any order, are assigned to."""
    nothing = np.zeros(cells.size, np.int64)
    keys = TextColumn(np.empty(0, np.uint8), nothing, nothing)
    moved = cells._replace(positions=positions_of(panes, np.uint64(0)))
    return merge_groups(shape, moved, keys, group(moved.positions, keys))


def merge_groups(shape: Shape, cells: Cells, keys: TextColumn, groups: Groups) -> Cells:
    """One cell for each group, with the latest stamp among its members. No group is empty."""
    heads = groups.heads
    keys = keys.take(heads)
    out = output_for(keys, cells.offsets.item(-1) - cells.offsets.item(0))
    events = np.empty(len(heads), np.int64)
    stack = np.empty(6 * sparse_limit_of(*shape), np.uint64)
    source = cells.events, cells.offsets, cells.words, cells.words.view(np.uint8)
    arguments: tuple[Any, ...] = (*groups, *keys, *source, stack, np.zeros(64, np.int64))
    _merge(shape, events, out, *arguments)
    totals = np.empty((len(heads), 0), np.int64)
    if cells.summaries.shape[1]:
        totals = summaries.combine(cells.summaries[groups.members()], groups.ends - groups.starts)
    return out.as_cells(cells.positions.take(heads), events, totals)


@kernel
def _merge(
    shape: Shape,
    out_events: I64Out,
    out: Output,
    order: I64,
    firsts: I64,
    lasts: I64,
    key_data: U8,
    key_starts: I64,
    key_ends: I64,
    events: I64,
    offsets: U32,
    words: U32,
    octets: U8,
    stack: U64Out,
    runs: I64Out,
) -> None:
    for cell in range(len(firsts)):
        members = order[firsts[cell] : lasts[cell]]
        head = np.uint64(members[0])
        if len(members) == 1 and key_ends[cell] > key_starts[cell]:
            out_events[cell] = events[head]
            copy_cell(out, cell, octets, offsets[head], offsets[head + np.uint64(1)])
            continue
        at = write_key(out, cell, key_data, key_starts[cell], key_ends[cell])
        total = 0
        stamp = np.uint32(0)
        for row in members:
            total += events[np.uint64(row)]
            stamp = max(stamp, words[np.uint64(offsets[np.uint64(row)] + STAMP_AT)])
        out_events[cell] = total
        out.words[np.uint64(out.offsets[cell] + STAMP_AT)] = stamp
        count = _sparse_union(shape, members, offsets, words, stack, runs)
        if count == _TOO_MANY:
            begin_dense(shape, out, cell, at)
            _dense_union(shape, members, offsets, words, octets, out, 4 * at)
        else:
            write_sparse(shape.kind, out, cell, at, stack, 0, count)


@leaf
def _sparse_union(
    shape: Shape, members: I64, offsets: U32, words: U32, stack: U64Out, runs: I64Out
) -> int:
    """Leave the members' distinct tokens at the bottom of the stack, and count them.

    Run `i` is `stack[runs[i]:runs[i + 1]]`. Each is kept under half the length of the one below,
    so the work is n log n, and a union that must turn dense is found out early.
    """
    kind = shape.kind
    limit = sparse_limit(shape.kind, shape.precision)
    depth = 0
    for member in range(len(members)):
        start, end, dense = sketch_span(offsets, words, members[member])
        if dense:
            return _TOO_MANY
        top = runs[depth]
        count = (end - start) >> (token_words(kind) - 1)
        if depth and top - runs[depth - 1] + count <= min(_SHORT_RUN, limit):
            for word in range(start, end, token_words(kind)):
                top += _insert(stack, runs[depth - 1], top, token_at(kind, words, word))
            runs[depth] = top
        else:
            for index in range(count):
                token = token_at(kind, words, start + index * token_words(kind))
                stack[np.uint64(top + index)] = token
            depth += 1
            runs[depth] = top + count
        while depth > 1:
            below = runs[depth - 2]
            middle = runs[depth - 1]
            top = runs[depth]
            if middle - below > 2 * (top - middle) and member < len(members) - 1:
                break
            count = _merge_runs(stack, below, middle, top)
            if count > limit and kind != BOTTOM_K:
                return _TOO_MANY
            depth -= 1
            runs[depth] = below + min(count, limit)
    return int(runs[1])


@leaf
def _insert(stack: U64Out, start: int, end: int, token: np.uint64) -> bool:
    """Add a token to a run, and say whether it was new. Neither loop branches on a token."""
    new = True
    for at in range(start, end):
        new &= stack[np.uint64(at)] != token
    if new:
        for at in range(start, end):
            held = stack[np.uint64(at)]
            stack[np.uint64(at)] = min(held, token)
            token = max(held, token)
        stack[np.uint64(end)] = token
    return new


@leaf
def _merge_runs(stack: U64Out, below: int, middle: int, top: int) -> int:
    """Replace two adjacent runs by their union, using the room above them. Gives its length."""
    left = below
    right = middle
    to = top
    while left < middle and right < top:
        one = stack[np.uint64(left)]
        other = stack[np.uint64(right)]
        stack[np.uint64(to)] = min(one, other)
        left = left + (one <= other)
        right = right + (other <= one)
        to = to + 1
    rest, rest_end = (left, middle) if left < middle else (right, top)
    _copy(stack, rest, to, rest_end - rest)
    count = to - top + rest_end - rest
    _copy(stack, top, below, count)
    return count


@leaf
def _copy(stack: U64Out, source: int, target: int, count: int) -> None:
    for index in range(count):
        stack[np.uint64(target + index)] = stack[np.uint64(source + index)]


@leaf
def _dense_union(
    shape: Shape, members: I64, offsets: U32, words: U32, octets: U8, out: Output, at: int
) -> None:
    kind, precision = shape
    for row in members:
        start, end, dense = sketch_span(offsets, words, row)
        if dense:
            merge_dense(kind, precision, out.octets, at, octets, 4 * start)
        else:
            for word in range(start, end, token_words(kind)):
                add_dense(kind, precision, out.octets, at, token_at(kind, words, word))
