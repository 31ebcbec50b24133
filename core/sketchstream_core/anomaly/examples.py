"""Rows that a busy cell is made of, for an alert to show. The cell itself holds only hashes.

Each element has one of a few places, and the smallest hash keeps its place. An example is a block
of the cell's own pane, so it can never come from another time.
"""

import numpy as np

from sketchstream_core.anomaly.blocks import (
    DIRTY,
    FLAGS,
    HEADER,
    BlockArrays,
    BlockTable,
    create,
    find,
    has_room,
)
from sketchstream_core.anomaly.cells import KEY_TAIL, KeyedRows, sample_hash
from sketchstream_core.anomaly.rule import CompiledRule
from sketchstream_core.arrays import I64, U8
from sketchstream_core.compiled import kernel

#: An example's own words: its element's hash, the label's length in bytes, and the label.
_HASH, _LABEL_SIZE, _LABEL = range(HEADER, HEADER + 3)
_LONGEST_LABEL = 56
EXAMPLE_WORDS = _LABEL + _LONGEST_LABEL // 4
_SCATTER = 0x1_61C8_8647


@kernel
def note_examples(
    table: BlockArrays,
    rule: CompiledRule,
    rows: KeyedRows,
    chosen: I64,
    labels: U8,
    starts: I64,
    ends: I64,
    first: int,
) -> int:
    """Offer the chosen rows from `first` on while there is room. Returns the first not offered."""
    for index in range(first, len(chosen)):
        if not has_room(table, EXAMPLE_WORDS):
            return index
        row = chosen[index]
        hashed = sample_hash(rows.keys[row], rows.elements[row])
        key = rows.keys[row] ^ (hashed & rule.examples - 1) * _SCATTER & KEY_TAIL
        pane = rows.times_ms[row] // rule.pane_ms
        at = find(table, key, pane)
        if at and table.words[at + _HASH] <= hashed:
            continue
        at = at or create(table, key, pane, EXAMPLE_WORDS, EXAMPLE_WORDS)
        length = min(ends[row] - starts[row], _LONGEST_LABEL)
        table.words[at + FLAGS] |= DIRTY
        table.words[at + _HASH] = hashed
        table.words[at + _LABEL_SIZE] = length
        for offset in range(length):
            table.octets[4 * (at + _LABEL) + offset] = labels[starts[row] + offset]
    return len(chosen)


def examples_of(table: BlockTable, rule: CompiledRule, key: int, panes: I64) -> dict[int, bytes]:
    """The labels of a key's examples in some panes, by their elements' hashes."""
    keys = key ^ np.arange(rule.examples) * _SCATTER & KEY_TAIL
    offsets = table.locate(np.tile(keys, len(panes)), np.repeat(panes, len(keys)))
    offsets = offsets[offsets != 0]
    starts = 4 * (offsets + _LABEL)
    ends = starts + table.field(offsets, _LABEL_SIZE)
    places = zip(table.field(offsets, _HASH).tolist(), starts.tolist(), ends.tolist(), strict=True)
    return {hashed: table.blocks.octets[start:end].tobytes() for hashed, start, end in places}


def owners_of(table: BlockTable, rule: CompiledRule, offsets: I64) -> I64:
    """The keys of the cells that some examples belong to."""
    places = table.field(offsets, _HASH) & rule.examples - 1
    return table.keys(offsets) ^ places * _SCATTER & KEY_TAIL
