"""A record for each day on which a key was notable: its label, and its level every five minutes."""

from sketchstream_core.anomaly.blocks import (
    DIRTY,
    FLAGS,
    HEADER,
    SIZE,
    BlockArrays,
    create,
    find,
    has_room,
)
from sketchstream_core.anomaly.rule import DAY_MS, HOUR_MS, CompiledRule
from sketchstream_core.arrays import I64, U8, Bool
from sketchstream_core.compiled import kernel, leaf, routine

STEPS_AN_HOUR = 12
STEP_MS = HOUR_MS // STEPS_AN_HOUR
#: A record's own words: its highest level, the label's length in bytes, the label. Levels end it.
PEAK, LABEL_SIZE, LABEL = range(HEADER, HEADER + 3)
LEVEL_WORDS = 24 * STEPS_AN_HOUR // 4
#: Flags: the key was busy enough to collapse; most of a pane's rows came too late to rule that out.
BUSY = 4
TARDY = 8


@routine
def record_for(history: BlockArrays, rule: CompiledRule, key: int, pane: int) -> int:
    """A record of the key from a day that the windows ending in a pane reach into, or 0."""
    last_day = pane * rule.pane_ms // DAY_MS
    first_day = (pane - max(rule.slow_panes, 2)) * rule.pane_ms // DAY_MS
    for day in range(last_day, first_day - 1, -1):
        at = find(history, key, day)
        if at:
            return at
    return 0


@leaf
def levels_at(history: BlockArrays, at: int) -> int:
    """Where a record's levels start among the octets."""
    return int(4 * (at + history.words[at + SIZE] - LEVEL_WORDS))


@leaf
def remember(
    history: BlockArrays, rule: CompiledRule, key: int, pane: int, level: int, flags: int
) -> None:
    """Levels only rise, so late rows may revise them in any order."""
    day, start_ms = divmod(pane * rule.pane_ms, DAY_MS)
    at = find(history, key, day)
    if not at:
        return
    first = levels_at(history, at)
    for step in range(start_ms // STEP_MS, (start_ms + rule.pane_ms - 1) // STEP_MS + 1):
        if level > history.octets[first + step]:
            history.octets[first + step] = level
            history.words[at + FLAGS] |= DIRTY | flags | (BUSY if rule.collapses[level] >= 0 else 0)
    history.words[at + PEAK] = max(history.words[at + PEAK], level)


@kernel
def enrol(
    history: BlockArrays,
    rule: CompiledRule,
    wanted: Bool,
    keys: I64,
    times_ms: I64,
    labels: U8,
    starts: I64,
    ends: I64,
    row: int,
) -> int:
    """Give the wanted rows' keys a record while there is room. Returns the first row not done."""
    while row < len(keys):
        if wanted[row] and not find(history, keys[row], times_ms[row] // DAY_MS):
            length = ends[row] - starts[row]
            size = LABEL + (length + 3) // 4 + (LEVEL_WORDS if rule.hold_hours else 0)
            if not has_room(history, size):
                break
            at = create(history, keys[row], times_ms[row] // DAY_MS, size, size)
            history.words[at + LABEL_SIZE] = length
            for index in range(length):
                history.octets[4 * (at + LABEL) + index] = labels[starts[row] + index]
        row += 1
    return row


def label_at(history: BlockArrays, at: int) -> bytes:
    start = 4 * (at + LABEL)
    return history.octets[start : start + int(history.words[at + LABEL_SIZE])].tobytes()
