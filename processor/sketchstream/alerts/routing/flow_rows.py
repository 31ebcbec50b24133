"""Flows as they travel to a shard, three words each, or six in a batch with any IPv6 address.

Words: the low 32 bits of both addresses; the ports, and a bit for each rule that counts the row;
the time, protocol and evidence; then the rest of the addresses.
"""

import ipaddress
from typing import NamedTuple

import numpy as np

from sketchstream.alerts.routing.orientation import ICMP, ICMP6
from sketchstream.alerts.rules import Rule, RuleShape
from sketchstream.inputs.batches import FlowBatch
from sketchstream_core.anomaly.blocks import hash_pair, wide
from sketchstream_core.anomaly.ceilings import is_above
from sketchstream_core.anomaly.cells import KeyedRows, sample_hash
from sketchstream_core.arrays import I64, I8Out, I32Out, I64Out, U8Out, U32Out
from sketchstream_core.compiled import kernel, leaf

NARROW, WIDE = 3, 6
_LOW_HALF = 0xFFFFFFFF
_MAPPED = 0xFFFF
Address = ipaddress.IPv4Address | ipaddress.IPv6Address


class Flow(NamedTuple):
    """The words of an address are signed here."""

    src_high: int
    src_low: int
    dst_high: int
    dst_low: int
    src_port: int
    dst_port: int
    proto: int
    #: MAYBE, UNANSWERED or ANSWERED.
    evidence: int
    time_ms: int


class Columns(NamedTuple):
    """A `FlowBatch` as kernels take it."""

    src_high: I64Out
    src_low: I64Out
    dst_high: I64Out
    dst_low: I64Out
    src_port: I32Out
    dst_port: I32Out
    proto: U8Out
    answered: I8Out
    tcp_flags: I32Out
    times_ms: I64Out
    records: U32Out

    @staticmethod
    def of(flows: FlowBatch) -> "Columns":
        arrays = (np.require(getattr(flows, name), None, ["C", "W"]) for name in Columns._fields)
        return Columns(*(a.view(np.int64) if a.dtype == np.uint64 else a for a in arrays))


class Prefix(NamedTuple):
    """Masks for an IPv4 address's low word, and for both words of an IPv6 address."""

    ipv4: int
    high: int
    low: int

    @staticmethod
    def of(ipv4_bits: int, ipv6_bits: int) -> "Prefix":
        def mask(bits: int) -> int:
            return -1 << 64 - min(bits, 64) if bits > 0 else 0

        return Prefix(mask(32 + ipv4_bits), mask(ipv6_bits), mask(ipv6_bits - 64))


@leaf
def is_ipv4(high: int, low: int) -> bool:
    return high == 0 and low >> 32 == _MAPPED


@leaf
def flow_at(flows: Columns, row: np.uint64, evidence: int) -> Flow:
    src, dst = (flows.src_high[row], flows.src_low[row]), (flows.dst_high[row], flows.dst_low[row])
    service = wide(flows.src_port[row]), wide(flows.dst_port[row]), wide(flows.proto[row])
    return Flow(*src, *dst, *service, evidence, flows.times_ms[row])


@leaf
def write_flow(words: I64Out, at: int, stride: int, flow: Flow, rules: int) -> None:
    words[at] = flow.src_low << 32 | flow.dst_low & _LOW_HALF
    words[at + 1] = (flow.src_port & 0xFFFF) << 48 | (flow.dst_port & 0xFFFF) << 32 | rules
    words[at + 2] = flow.time_ms << 12 | flow.proto << 4 | flow.evidence
    if stride == WIDE:
        words[at + 3], words[at + 4] = flow.src_high, flow.dst_high
        words[at + 5] = flow.src_low >> 32 << 32 | flow.dst_low >> 32 & _LOW_HALF


@leaf
def read_flow(words: I64, at: int, stride: int) -> Flow:
    src_high, dst_high, middles = 0, 0, _MAPPED << 32 | _MAPPED
    if stride == WIDE:
        src_high, dst_high, middles = words[at + 3], words[at + 4], words[at + 5]
    lows, ports, rest = words[np.uint64(at)], words[np.uint64(at + 1)], words[np.uint64(at + 2)]
    return Flow(
        src_high,
        middles >> 32 << 32 | lows >> 32 & _LOW_HALF,
        dst_high,
        middles << 32 | lows & _LOW_HALF,
        ports >> 48 & 0xFFFF,
        ports >> 32 & 0xFFFF,
        rest >> 4 & 0xFF,
        rest & 0xF,
        rest >> 12,
    )


@leaf
def service_of(flow: Flow) -> int:
    """The protocol and the port. Every kind of ICMP request is one service."""
    return flow.proto << 16 | (0 if flow.proto in (ICMP, ICMP6) else flow.dst_port)


@leaf
def _folded(high: int, low: int) -> int:
    return hash_pair(high, 1) ^ low if high else low


@leaf
def _network(high: int, low: int, prefix: Prefix) -> int:
    if is_ipv4(high, low):
        return low & prefix.ipv4
    return _folded(high & prefix.high, low & prefix.low)


@leaf
def key_and_element(flow: Flow, shape: int, prefix: Prefix) -> tuple[int, int]:
    source = _folded(flow.src_high, flow.src_low)
    destination = _folded(flow.dst_high, flow.dst_low)
    if shape == RuleShape.SWEEP:
        return hash_pair(source, service_of(flow)), destination
    if shape == RuleShape.SCAN:
        return hash_pair(source, destination), service_of(flow)
    network = _network(flow.dst_high, flow.dst_low, prefix)
    if shape == RuleShape.FAN_IN:
        return network, source
    ports = flow.proto << 32 | flow.src_port << 16 | flow.dst_port
    return network, hash_pair(source, destination) ^ ports


@leaf
def _tag(flow: Flow, shape: int, prefix: Prefix) -> int:
    if prefix.ipv4 != -1:
        return hash_pair(flow.dst_high, flow.dst_low)
    return flow.evidence if shape <= RuleShape.SCAN else 0


class _Lens(NamedTuple):
    """A rule, as `_project` takes it."""

    bit: int
    shape: int
    prefix: Prefix
    pane_ms: int


@kernel
def _project(
    words: I64, stride: int, lens: _Lens, ceilings: I64, rows: KeyedRows, starts: I64Out
) -> int:
    bit, shape, prefix, pane_ms = lens
    count = pane = 0
    for at in range(0, len(words), stride):
        if words[np.uint64(at + 1)] >> bit & 1:
            flow = read_flow(words, at, stride)
            key, element = key_and_element(flow, shape, prefix)
            if not 0 <= flow.time_ms - pane * pane_ms < pane_ms:
                pane = flow.time_ms // pane_ms
            if not is_above(ceilings, key, pane, sample_hash(key, element)):
                row = np.uint64(count)
                rows.keys[row], rows.elements[row] = key, element
                rows.tags[row] = _tag(flow, shape, prefix)
                rows.times_ms[row], starts[row] = flow.time_ms, 8 * at
                count += 1
    return count


def project(words: I64, stride: int, bit: int, rule: Rule, ceilings: I64) -> tuple[KeyedRows, I64]:
    """One rule's rows, less those above its `ceilings`, and the byte at which each flow starts."""
    *columns, starts = np.empty((len(KeyedRows._fields) + 1, len(words) // stride), np.int64)
    lens = _Lens(bit, int(rule.shape), Prefix.of(*rule.prefixes), int(rule.settings.window))
    count = _project(words, stride, lens, ceilings, KeyedRows(*columns), starts)
    return KeyedRows(*(column[:count] for column in columns)), starts[:count]


def flow_from(label: bytes) -> Flow:
    words = np.frombuffer(label, "<i8").tolist()
    flow: Flow = read_flow.py_func(words, 0, len(words))  # type: ignore[attr-defined]
    # Python's shifts do not overflow as the compiled ones do.
    return flow._replace(dst_low=(flow.dst_low + 2**63) % 2**64 - 2**63)


def address_of(high: int, low: int) -> Address:
    address = ipaddress.IPv6Address(high % 2**64 << 64 | low % 2**64)
    return address.ipv4_mapped or address
