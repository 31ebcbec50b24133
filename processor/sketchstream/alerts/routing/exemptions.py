"""Finds the flows that an allow-list or an exception names."""

import ipaddress
from collections.abc import Iterable

import numpy as np

from sketchstream.alerts.routing.orientation import ICMP, ICMP6
from sketchstream.alerts.rules import SOURCES, Rule
from sketchstream.config.alerts import AlertsConfig, FlowException
from sketchstream.inputs.batches import FlowBatch
from sketchstream_core.arrays import U64, Bool, BoolOut
from sketchstream_core.compiled import kernel

_MAPPED = 0xFFFF << 32


def exceptions_for(rule: Rule, config: AlertsConfig) -> list[FlowException]:
    """Each part of an allow-list is an exception with one condition."""
    if rule.name == SOURCES:
        return []
    exceptions = [
        each for each in config.exceptions if not each.rules or rule.rule_name in each.rules
    ]
    for allowed in (config, rule.settings):
        if allowed.allow_sources:
            exceptions.append(FlowException(sources=allowed.allow_sources))
        if allowed.allow_destinations:
            exceptions.append(FlowException(destinations=allowed.allow_destinations))
        if allowed.allow_ports:
            exceptions.append(FlowException(ports=allowed.allow_ports))
    return exceptions


class FlowMatcher:
    """An exception, ready to be matched against batches."""

    def __init__(self, exception: FlowException) -> None:
        self._sources = _ranges(exception.sources)
        self._destinations = _ranges(exception.destinations)
        self._ports = exception.ports

    def among(self, flows: FlowBatch) -> Bool:
        found = np.ones(len(flows.proto), np.bool_)
        if self._ports:
            found = np.isin(flows.dst_port, self._ports) & ~np.isin(flows.proto, (ICMP, ICMP6))
        for ranges, high, low in (
            (self._sources, flows.src_high, flows.src_low),
            (self._destinations, flows.dst_high, flows.dst_low),
        ):
            if len(ranges):
                within = np.zeros_like(found)
                _mark_within(ranges, np.ascontiguousarray(high), np.ascontiguousarray(low), within)
                found &= within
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
        address = (high[row], low[row])
        first = 0
        end = len(ranges) // 4
        while first < end:
            middle = (first + end) // 2
            if address < (ranges[4 * middle], ranges[4 * middle + 1]):
                end = middle
            elif address > (ranges[4 * middle + 2], ranges[4 * middle + 3]):
                first = middle + 1
            else:
                found[row] = True
                break
