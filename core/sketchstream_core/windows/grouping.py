"""Finding the rows that have the same position and the same key."""

from typing import NamedTuple

import numpy as np

from sketchstream_core.arrays import I64, U8, U64, Bool, I32Out, I64Out, U32Out
from sketchstream_core.bits import load_u64
from sketchstream_core.compiled import kernel, leaf
from sketchstream_core.text_column import TextColumn

_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class Groups(NamedTuple):
    """Group `i` is the rows `order[starts[i]:ends[i]]`. Groups ascend by position."""

    order: I64
    starts: I64
    ends: I64

    @property
    def heads(self) -> I64:
        """One row of each group."""
        return self.order.take(self.starts)

    def take(self, groups: I64 | Bool) -> "Groups":
        return Groups(self.order, self.starts[groups], self.ends[groups])

    def members(self) -> I64:
        """The rows of the first group, then those of the second, and so on."""
        sizes = self.ends - self.starts
        shifts = np.repeat(self.ends - np.cumsum(sizes), sizes)
        return self.order.take(shifts + np.arange(len(shifts)))

    def sums(self, values: I64 | Bool) -> I64:
        running = np.zeros(len(self.order) + 1, np.int64)
        np.cumsum(values.take(self.order), out=running[1:])
        return running.take(self.ends) - running.take(self.starts)

    def among(self, rows: Bool) -> "Groups":
        """The same groups with only some rows left in them, which may be none."""
        kept = rows.take(self.order)
        before = np.concatenate([[0], np.cumsum(kept)])
        return Groups(self.order[kept], before[self.starts], before[self.ends])


def group(positions: U64, keys: TextColumn) -> Groups:
    """Keys are compared too, so two that share a hash are never mixed."""
    order = _ascending(positions)
    bounds = np.empty(len(order) + 1, np.int64)
    count = _find_groups(order, positions, keys.data, keys.starts, keys.ends, bounds)
    return Groups(order, bounds[:count], bounds[1 : count + 1])


def number_rows(hashes: U64, minutes: I64, keys: TextColumn) -> tuple[U32Out, I64]:
    """A number for each row, shared by those equal in all three; and each number's first row."""
    size = len(hashes)
    numbers = np.empty(size, np.uint32)
    heads = np.empty(size, np.int64)
    table = np.zeros(2 << size.bit_length(), np.int32)
    count = _number(hashes, minutes, keys.data, keys.starts, keys.ends, table, numbers, heads)
    return numbers, heads[:count]


def _ascending(positions: U64) -> I64:
    if len(positions) > 256:
        # Sorting plain words is several times faster than an argsort, so the row rides along.
        row_bits = len(positions).bit_length()
        lowest = positions.min()
        if int(positions.max() - lowest).bit_length() + row_bits <= 64:
            packed: U64 = (positions - lowest) << row_bits
            packed |= np.arange(len(positions), dtype=np.uint64)
            packed.sort()
            packed &= (1 << row_bits) - 1
            return packed.view(np.int64)
    return positions.argsort()


@leaf
def _same_key(data: U8, starts: I64, ends: I64, one: np.uint64, other: np.uint64) -> bool:
    at = starts[one]
    other_at = starts[other]
    left = ends[one] - at
    if left != ends[other] - other_at:
        return False
    while left > 0 and max(at, other_at) + 8 <= len(data):
        difference = load_u64(data, at) ^ load_u64(data, other_at)
        if difference << np.uint64(8 * max(8 - left, 0)):
            return False
        at = at + 8
        other_at = other_at + 8
        left = left - 8
    while left > 0 and data[at + left - 1] == data[other_at + left - 1]:
        left -= 1
    return bool(left <= 0)


@kernel
def _find_groups(
    order: I64Out, positions: U64, data: U8, starts: I64, ends: I64, bounds: I64Out
) -> int:
    count = at = 0
    while at < len(order):
        bounds[count] = at
        head = np.uint64(order[at])
        count = count + 1
        at = at + 1
        for other in range(at, len(order)):
            row = np.uint64(order[np.uint64(other)])
            if positions[row] != positions[head]:
                break
            if _same_key(data, starts, ends, head, row):
                order[np.uint64(other)] = order[np.uint64(at)]
                order[np.uint64(at)] = row
                at += 1
    bounds[count] = at
    return count


@kernel
def _number(
    hashes: U64,
    minutes: I64,
    data: U8,
    starts: I64,
    ends: I64,
    table: I32Out,
    numbers: U32Out,
    heads: I64Out,
) -> int:
    """The table holds each number plus one, under linear probing."""
    count = 0
    mask = np.uint64(len(table) - 1)
    for row in range(len(hashes)):
        slot = ((hashes[row] + np.uint64(minutes[row])) * _SPREAD >> np.uint64(32)) & mask
        while table[slot]:
            head = np.uint64(heads[np.uint64(table[slot] - 1)])
            alike = hashes[head] == hashes[row] and minutes[head] == minutes[row]
            if alike and _same_key(data, starts, ends, head, np.uint64(row)):
                break
            slot = (slot + np.uint64(1)) & mask
        if not table[slot]:
            heads[count] = row
            count += 1
            table[slot] = count
        numbers[row] = table[slot] - 1
    return count
