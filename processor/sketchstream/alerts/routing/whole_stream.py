"""Thins the flows for a rule on the whole stream, which would send every one to a single shard.

A cell keeps only the smallest hashes of its pane. A flow that enough others of its own batch
outrank can never be among them, so leaving it out changes no cell.
"""

import numpy as np

from sketchstream.alerts.routing.flow_rows import Columns, flow_at, is_ipv4
from sketchstream.alerts.routing.projection import Lens, key_and_element
from sketchstream.alerts.rules import Rule
from sketchstream_core.anomaly.cells import HASH_RANGE, SAMPLE, sample_hash
from sketchstream_core.arrays import Bool, I64Out
from sketchstream_core.compiled import kernel

#: Only the hashes in so many samples' share of the range are sorted.
_SAMPLES_SORTED = 4


def outranked(flows: Columns, counted: Bool, rule: Rule) -> Bool:
    """Looks only at the batch's latest pane, where a busy stream has nearly all of its flows."""
    beaten = np.zeros(len(counted), np.bool_)
    if len(counted) <= _SAMPLES_SORTED * SAMPLE:
        return beaten
    latest_ms = int(flows.times_ms.max())
    counted = counted & (flows.times_ms >= latest_ms - latest_ms % int(rule.settings.window))
    ranks = np.empty(len(counted), np.int64)
    _rank(flows, counted, Lens.of(rule), ranks)
    # IPv4 and IPv6 each have a cell, and a range of the ranks.
    for first in (0, HASH_RANGE):
        family = (ranks >= first) & (ranks < first + HASH_RANGE)
        if (rows := np.count_nonzero(family)) > _SAMPLES_SORTED * SAMPLE:
            cut = first + HASH_RANGE * _SAMPLES_SORTED * SAMPLE // rows
            smallest = np.sort(ranks[family & (ranks < cut)])
            distinct = smallest[np.diff(smallest, prepend=-1) != 0]
            if len(distinct) >= SAMPLE:
                beaten |= family & (ranks > distinct[SAMPLE - 1])
    return beaten


@kernel
def _rank(flows: Columns, counted: Bool, lens: Lens, ranks: I64Out) -> None:
    for row in range(len(counted)):
        flow = flow_at(flows, np.uint64(row), 0)
        first = 0 if is_ipv4(flow.dst_high, flow.dst_low) else HASH_RANGE
        hashed = sample_hash(*key_and_element(flow, lens))
        ranks[row] = first + hashed if counted[row] else -1
