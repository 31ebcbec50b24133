"""Sends each flow once to every shard that has a rule on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchstream.alerts.messages import FlowSection
from sketchstream.alerts.routing.allow_lists import Allowed
from sketchstream.alerts.routing.flow_rows import (
    NARROW,
    WIDE,
    Columns,
    Flow,
    Prefix,
    flow_at,
    is_ipv4,
    write_flow,
)
from sketchstream.alerts.routing.orientation import (
    ANSWER_SHIFT,
    CERTAIN,
    REACHES,
    REPLY,
    SCANS,
    SWEEPS,
    role_of,
)
from sketchstream.alerts.routing.whole_stream import outranked
from sketchstream.alerts.rules import SOURCES, Rule, RuleShape
from sketchstream.config.alerts import AllowList
from sketchstream.inputs.batches import FlowBatch
from sketchstream_core.anomaly.blocks import hash_pair, wide
from sketchstream_core.anomaly.rule import ANSWERED, MAYBE, UNANSWERED
from sketchstream_core.arrays import U8, U32, I32Out, I64Out, U8Out, U32Out
from sketchstream_core.compiled import kernel, leaf

#: A reply may be logged this long after its request. It is dated so much earlier, to lie in a pane
#: that the request's windows include.
REPLY_WAIT_MS = 60_000
_ROLES = {RuleShape.SWEEP: SWEEPS, RuleShape.SCAN: SCANS}
_SAW_REPLY, _SAW_IPV6 = 1, 2


class _Groups(NamedTuple):
    """Rules that choose a shard in the same way, by a prefix of the source or the destination."""

    rules: I64Out
    by_source: I64Out
    ipv4_masks: I64Out
    ipv6_masks: I64Out


class _Copies(NamedTuple):
    rows: I32Out
    shards: I32Out
    rules: I32Out
    evidence: U8Out
    #: The number of copies for each shard.
    counts: I64Out


class Routed(NamedTuple):
    #: For each shard, its section and the record of each row.
    sections: list[tuple[FlowSection, U32]]
    has_replies: bool


class FlowRouter:
    def __init__(self, rules: Sequence[Rule], everywhere: AllowList, shards: int) -> None:
        self._names, self._shards = [rule.name for rule in rules], shards
        self._by_role = np.zeros((REACHES | SWEEPS | SCANS) + 1, np.int64)
        self._allowed = []
        self._whole = [(bit, each) for bit, each in enumerate(rules) if each.prefixes == (0, 0)]
        groups: dict[tuple[bool, int, int], int] = {}
        for bit, rule in enumerate(rules):
            roles = np.arange(len(self._by_role))
            self._by_role[roles & _ROLES.get(rule.shape, REACHES) != 0] |= 1 << bit
            if rule.name != SOURCES and (allowed := Allowed(everywhere, rule.settings)):
                self._allowed.append((bit, allowed))
            # A host goes where its /24 or /64 does, so that its rules share one copy of a flow.
            by_source = rule.shape in _ROLES
            prefix = Prefix.of(min(rule.prefixes[0], 32 if by_source else 24), rule.prefixes[1])
            group = (by_source, prefix.ipv4, prefix.high)
            groups[group] = groups.get(group, 0) | 1 << bit
        table = np.array([(bits, *group) for group, bits in groups.items()], np.int64)
        self._groups = _Groups(*table.T.copy())

    def route(self, flows: FlowBatch) -> Routed:
        columns = Columns.of(flows)
        exempt = np.zeros(len(flows.times_ms), np.int32)
        for bit, allowed in self._allowed:
            exempt[allowed.among(flows)] |= 1 << bit
        roles = np.empty(len(exempt), np.uint8)
        saw = _orient(columns, roles)
        for bit, rule in self._whole:
            counted = (roles & REACHES != 0) & (exempt & 1 << bit == 0)
            exempt |= outranked(columns, counted, rule) * np.int32(1 << bit)
        most = len(exempt) * (min(self._shards, len(self._groups.rules)) + 1)
        rows, shards, rules = np.empty((3, most), np.int32)
        counts = np.zeros(self._shards, np.int64)
        copies = _Copies(rows, shards, rules, np.empty(most, np.uint8), counts)
        _plan(columns, roles, exempt, self._by_role, self._groups, copies)
        stride, ends = WIDE if saw & _SAW_IPV6 else NARROW, np.cumsum(counts)
        words, records = np.empty(ends[-1] * stride, "<i8"), np.empty(ends[-1], np.uint32)
        _write(columns, copies, ends - counts, stride, words, records)
        sections = [
            (
                FlowSection(self._names, stride, words[a * stride : b * stride].tobytes()),
                records[a:b],
            )
            for a, b in zip((ends - counts).tolist(), ends.tolist(), strict=True)
        ]
        return Routed(sections, bool(saw & _SAW_REPLY))


@leaf
def _is_group_address(high: int, low: int) -> bool:
    """Multicast and broadcast never answer, and hear from everybody."""
    if is_ipv4(high, low):
        return low >> 28 & 0xF == 0xE or low & 0xFFFFFFFF == 0xFFFFFFFF
    return high >> 56 == -1


@leaf
def _shard(groups: _Groups, group: int, high: int, low: int, shards: int) -> int:
    network = (
        low & groups.ipv4_masks[group] if is_ipv4(high, low) else high & groups.ipv6_masks[group]
    )
    return int((hash_pair(network, 0) >> 33 & 0x7FFFFFFF) * shards >> 31)


@leaf
def _copy(copies: _Copies, first: int, end: int, row: int, shard: int, bits: int, kind: int) -> int:
    """Join one of the copies from `first` on, or make another. Returns their new end."""
    for held in range(first, end):
        if copies.shards[np.uint64(held)] == shard:
            copies.rules[np.uint64(held)] |= bits
            return end
    at = np.uint64(end)
    copies.rows[at], copies.shards[at], copies.rules[at] = row, shard, bits
    copies.evidence[at] = kind
    copies.counts[np.uint64(shard)] += 1
    return end + 1


@kernel
def _orient(flows: Columns, roles: U8Out) -> int:
    saw = 0
    for row in range(len(roles)):
        dst, role = (flows.dst_high[row], flows.dst_low[row]), 0
        if not _is_group_address(*dst):
            ports = flows.src_port[row], flows.dst_port[row]
            role = role_of(flows.proto[row], *ports, flows.answered[row], flows.tcp_flags[row])
            narrow = is_ipv4(flows.src_high[row], flows.src_low[row]) and is_ipv4(*dst)
            saw |= (_SAW_REPLY if role & REPLY else 0) | (0 if narrow else _SAW_IPV6)
        roles[row] = role
    return saw


@kernel
def _plan(
    flows: Columns, roles: U8, exempt: I32Out, by_role: I64Out, groups: _Groups, copies: _Copies
) -> None:
    count, shards = 0, len(copies.counts)
    for row in range(len(roles)):
        src, role = (flows.src_high[row], flows.src_low[row]), wide(roles[row])
        dst = flows.dst_high[row], flows.dst_low[row]
        rules = by_role[role & (REACHES | SWEEPS | SCANS)] & ~exempt[row]
        first, evidence = count, UNANSWERED if role & CERTAIN else MAYBE
        for group in range(len(groups.rules)):
            bits = rules & groups.rules[group]
            if bits:
                high, low = src if groups.by_source[group] else dst
                shard = _shard(groups, group, high, low, shards)
                count = _copy(copies, first, count, row, shard, bits, evidence)
        answers = by_role[role >> ANSWER_SHIFT & (SWEEPS | SCANS)]
        for group in range(len(groups.rules) if answers else 0):
            if groups.by_source[group]:
                shard = _shard(groups, group, *dst, shards)
                count = _copy(copies, count, count, row, shard, answers, ANSWERED)


@leaf
def _turned_round(reply: Flow) -> Flow:
    ends = reply.dst_high, reply.dst_low, reply.src_high, reply.src_low
    service = reply.dst_port, reply.src_port, reply.proto
    return Flow(*ends, *service, reply.evidence, reply.time_ms - REPLY_WAIT_MS)


@kernel
def _write(
    flows: Columns, copies: _Copies, places: I64Out, stride: int, words: I64Out, records: U32Out
) -> None:
    total = 0
    for count in copies.counts:
        total += count
    for copy in range(total):
        row = np.uint64(copies.rows[copy])
        flow = flow_at(flows, row, wide(copies.evidence[copy]))
        if flow.evidence == ANSWERED:
            flow = _turned_round(flow)
        place = places[copies.shards[copy]]
        places[copies.shards[copy]] += 1
        write_flow(words, place * stride, stride, flow, wide(copies.rules[copy]))
        records[place] = flows.records[row]
