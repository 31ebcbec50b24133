"""Finds the flows that an allow-list names."""

import ipaddress
from collections.abc import Iterable

import numpy as np

from sketchstream.alerts.routing.orientation import ICMP, ICMP6
from sketchstream.config.alerts import AllowList
from sketchstream.inputs.batches import FlowBatch
from sketchstream_core.arrays import U64, Bool, BoolOut
from sketchstream_core.compiled import kernel

_MAPPED = 0xFFFF << 32


class Allowed:
    """The union of some allow-lists. It is false if they name nothing."""

    def __init__(self, *lists: AllowList) -> None:
        self._sources = _ranges(block for each in lists for block in each.allow_sources)
        self._destinations = _ranges(block for each in lists for block in each.allow_destinations)
        self._ports = [port for each in lists for port in each.allow_ports]

    def __bool__(self) -> bool:
        return bool(len(self._sources) or len(self._destinations) or self._ports)

    def among(self, flows: FlowBatch) -> Bool:
        found = np.isin(flows.dst_port, self._ports) & ~np.isin(flows.proto, (ICMP, ICMP6))
        for ranges, high, low in (
            (self._sources, flows.src_high, flows.src_low),
            (self._destinations, flows.dst_high, flows.dst_low),
        ):
            _mark_within(ranges, np.ascontiguousarray(high), np.ascontiguousarray(low), found)
        return found


def _ranges(blocks: Iterable[str]) -> U64:
    """Disjoint and ascending, four words each: the first address and the last."""
    spans = []
    for block in blocks:
        network = ipaddress.ip_network(block, strict=False)
        base = _MAPPED if network.version == 4 else 0
        spans.append((base + int(network[0]), base + int(network[-1])))
    bounds: list[int] = []
    for first, last in sorted(spans):
        if bounds and first <= bounds[-1]:
            bounds[-1] = max(bounds[-1], last)
        else:
            bounds += [first, last]
    return np.array([word for bound in bounds for word in divmod(bound, 2**64)], np.uint64)


@kernel
def _mark_within(ranges: U64, high: U64, low: U64, found: BoolOut) -> None:
    for row in range(len(high)):
        address, first, end = (high[row], low[row]), 0, len(ranges) // 4
        while first < end:
            middle = (first + end) // 2
            if address < (ranges[4 * middle], ranges[4 * middle + 1]):
                end = middle
            elif address > (ranges[4 * middle + 2], ranges[4 * middle + 3]):
                first = middle + 1
            else:
                found[row] = True
                break
