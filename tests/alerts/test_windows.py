"""The kernels against plain references."""

import dataclasses
import ipaddress
import math
import statistics
from collections import Counter

import numpy as np
import pytest

from benchmarks.alerts.rig import batch_of, flows
from sketchstream.alerts.routing.exemptions import FlowMatcher
from sketchstream.alerts.routing.flow_router import FlowRouter
from sketchstream.alerts.routing.flow_rows import Flow, flow_from
from sketchstream.alerts.routing.orientation import ADMINISTERS, COMPLETES, UNASKED_PACKETS
from sketchstream.alerts.routing.projection import Lens, project
from sketchstream.alerts.rules import Rule, RuleShape, rules_of
from sketchstream.alerts.wording import subject_of
from sketchstream.config.alerts import BUILT_IN_RULES, AlertsConfig, FlowException, RuleConfig
from sketchstream.config.loading import build_config
from sketchstream_core.anomaly.activity import Activity
from sketchstream_core.anomaly.blocks import PERIOD, SIZE, BlockTable
from sketchstream_core.anomaly.budget import Present, expire
from sketchstream_core.anomaly.ceilings import new_ceilings
from sketchstream_core.anomaly.cells import ENTRIES, KeyedRows
from sketchstream_core.anomaly.detector import Detector, Moment
from sketchstream_core.anomaly.rule import ANSWERED, DETAIL_SHIFT, UNANSWERED, Counting
from sketchstream_core.text_column import TextColumn

PANE_S = 300
COMPLETE = Moment(2**60, 2**60, recounts=True)


def detector_of(shape=RuleShape.FAN_IN, floor=25, counting=Counting.DISTINCT, **settings):
    rule = RuleConfig(metric="any", floor=floor, baseline=False, **settings)
    return Detector(Rule("test", "any", shape, rule, floor, counting).compiled(), Activity())


def add(detector, keys, elements, seconds, tags=0):
    columns = np.array(np.broadcast_arrays(keys, elements, tags, seconds * 1000), np.int64)
    nothing = np.zeros(columns.shape[1], np.int64)
    detector.add(KeyedRows(*columns), TextColumn(np.empty(0, np.uint8), nothing, nothing))


def counts(detector, key, seconds, span=1):
    return detector.counts(key, span, np.array(seconds, np.int64) * 1000)


def plain_count(elements, seconds, end, span=1):
    return len(set(elements[(seconds > end - span * PANE_S) & (seconds <= end)].tolist()))


def contents(table):
    """Each cell's entries, without the flags that say what has been done with it."""
    offsets = table.offsets()
    return sorted(
        table.blocks.words[at : at + table.blocks.words[at + 4]].tolist() for at in offsets
    )


@pytest.mark.parametrize("seed", range(5))
def test_small_counts_are_exact_in_every_window(seed):
    random = np.random.default_rng(seed)
    keys, elements = random.integers(4, size=6000), random.zipf(1.3, 6000) % 240
    seconds = random.integers(-3000, 3000, 6000)
    detector = detector_of(slow_floor=100)
    add(detector, keys, elements, seconds)
    ends = range(-3100, 7000, 37)
    for key in range(4):
        for span in (1, 12):
            own = elements[keys == key], seconds[keys == key]
            exact = [[plain_count(*own, end, span)] * 3 for end in ends]
            assert counts(detector, key, ends, span).tolist() == exact


@pytest.mark.parametrize("seed", range(5))
def test_a_threshold_is_crossed_exactly_when_a_plain_count_says_so(seed):
    random = np.random.default_rng(seed)
    keys, elements = random.integers(60, size=6000), random.integers(80, size=6000)
    seconds = random.integers(1500, size=6000)
    detector, first_found = detector_of(), {}
    for rows in np.array_split(np.arange(6000), 7):
        add(detector, keys[rows], elements[rows], seconds[rows])
    while (step := detector.evaluate_some(COMPLETE))[0]:
        for finding in step[1]:
            first_found.setdefault(finding.key, finding.first_ms // 1000)
    first_over = {}
    for key in range(60):
        own = elements[keys == key], seconds[keys == key]
        if over := [end for end in own[1].tolist() if plain_count(*own, end) >= 25]:
            first_over[key] = min(over)
    assert 5 < len(first_over) < 55
    assert first_found == first_over


def test_cells_depend_only_on_the_set_of_rows_and_survive_export():
    random = np.random.default_rng(0)
    columns = np.array([random.zipf(1.5, 30_000) % 500, *random.integers(900, size=(3, 30_000))])
    ordered, shuffled, loaded = (
        detector_of(floor=10**6, counting=Counting.SPREAD) for _ in range(3)
    )
    add(ordered, *columns)
    for part in np.array_split(random.permutation(np.tile(columns, 2), axis=1), 9, axis=1):
        add(shuffled, *part)
        loaded.cells.load(shuffled.cells.export(shuffled.cells.offsets()))
    exported = [BlockTable() for _ in range(3)]
    for table, detector in zip(exported, (ordered, shuffled, loaded), strict=True):
        table.load(detector.cells.export(detector.cells.offsets()))
    assert contents(exported[0]) == contents(exported[1]) == contents(exported[2])


def test_large_counts_are_unbiased_and_their_bounds_hold():
    random, detector, errors, covered = np.random.default_rng(0), detector_of(), [], 0
    for key in range(400):
        elements, seconds = random.integers(5000, size=8000), random.integers(600, size=8000)
        add(detector, key, elements, seconds)
        exact = plain_count(elements, seconds, end := int(random.integers(300, 600)))
        ((count, low, high),) = counts(detector, key, [end])
        errors.append(count / exact - 1)
        covered += low <= exact <= high
    assert abs(np.mean(errors)) < 0.01
    assert np.std(errors) < 0.07
    assert 0.93 <= covered / 400 <= 0.99


def test_events_are_counted_to_within_their_bounds():
    random, detector, covered = np.random.default_rng(0), detector_of(counting=Counting.EVENTS), 0
    for key in range(200):
        seconds = np.sort(random.integers(600, size=int(random.integers(100, 20_000))))
        add(detector, key, 0, seconds)
        exact = plain_count(np.arange(len(seconds)), seconds, end := int(random.integers(300, 600)))
        ((count, low, high),) = counts(detector, key, [end])
        assert count == pytest.approx(exact, rel=0.03)
        covered += low <= exact <= high
    assert covered >= 190


def test_an_answer_cancels_an_attempt_in_either_pane():
    detector = detector_of(RuleShape.SWEEP, counting=Counting.ATTEMPTS)
    add(detector, 1, np.arange(50), 310, UNANSWERED)
    add(detector, 1, np.arange(10), 290, ANSWERED)
    add(detector, 1, np.arange(40, 70), 320, ANSWERED)
    assert counts(detector, 1, [309, 310, 400])[:, 0].tolist() == [0, 30, 30]


def test_a_spread_count_leaves_out_the_busiest_member():
    members = np.random.default_rng(0).zipf(1.5, 200) % 50
    detector = detector_of(counting=Counting.SPREAD)
    add(detector, 1, np.arange(200), 10, members << DETAIL_SHIFT)
    assert counts(detector, 1, [10])[0, 0] == 200 - max(Counter(members.tolist()).values())


def test_volumes_add_up_to_within_their_bounds():
    random = np.random.default_rng(0)
    detector = detector_of(counting=Counting.VOLUME)
    covered = 0
    for key in range(100):
        weights = np.minimum(random.zipf(1.3, random.integers(1, 2000)), 10**6)
        add(detector, key, np.arange(len(weights)), 10, weights << DETAIL_SHIFT | UNANSWERED)
        ((_, low, high),) = counts(detector, key, [10])
        covered += low <= weights.sum() <= high
    assert covered >= 92


def plain_normal(peaks, hour, hold):
    """From the highest count of each hour, in a stream that has never stopped."""
    levels = [1 + round(8 * math.log2(peak)) for peak in peaks]

    def held_through(first, last):
        starts = range(max(first - hold - 1, 0), last + 1)
        return max(min(levels[s : s + hold + 2]) for s in starts if s + hold + 2 <= hour)

    same_hours = range(hour - 24, -1, -24)
    # The epoch was a Thursday.
    alike = [h for h in same_hours if (h // 24 in (2, 3)) == (hour // 24 in (2, 3))]
    held = [max(held_through(h, h), held_through(h - 1, h + 1) - 8) for h in alike]
    on_like_days = sorted(max(levels[h], levels[h - 1] - 8, levels[h + 1] - 8) for h in alike)
    recurring = sorted(max(levels[h], levels[h - 1] - 8, levels[h + 1] - 8) for h in same_hours)
    on_most_days = min(statistics.median_low(recurring), recurring[-3])
    on_most_days = min(on_most_days, statistics.median_low(on_like_days))
    if len(alike) >= 3:
        on_most_days = max(on_most_days, on_like_days[-3])
    level = max(statistics.median_high(held), on_most_days, min(levels[hour - hold - 1 : hour]))
    return round(2 ** ((level - 1) / 8))


@pytest.mark.parametrize("hour", [84, 108, 132])
def test_baselines_agree_with_their_definition(hour):
    random, activity = np.random.default_rng(hour), Activity()
    rule = RuleConfig(metric="any", floor=3)
    detector = Detector(Rule("test", "any", RuleShape.METRIC, rule, 3).compiled(), activity)
    activity.add(range(60 * hour + 60))
    peaks = np.repeat(random.integers(1, 50, (30, hour // 3)), 3, axis=1)
    peaks += random.integers(8, size=peaks.shape)
    for key, counts_by_hour in enumerate(peaks):
        hours = np.repeat(np.arange(hour + 1), [*counts_by_hour, 250])
        add(detector, key, np.arange(len(hours)), 3600 * hours + 600)
    found = {}
    while (step := detector.evaluate_some(COMPLETE))[0]:
        found |= {each.key: each.baseline for each in step[1] if each.distinct == 250}
    assert found == {key: plain_normal(each, hour, 4) for key, each in enumerate(peaks.tolist())}


def rows_of(section, bit, rule, ceilings):
    return project(
        np.frombuffer(section.words, "<i8"), section.stride, bit, Lens.of(rule), ceilings
    )


@pytest.mark.parametrize("share_of_ipv6", [0, 0.5])
def test_routed_rows_are_the_flows_and_each_key_has_one_shard(share_of_ipv6):
    random, config = np.random.default_rng(0), build_config({"alerts": {"top_sources": False}})
    ends = random.integers(2000, size=(2, 3000)) * 97 + 0xC0000000
    batch = batch_of(flows(np.arange(3000) - 99, *ends, 65_535, random.integers(9, size=3000), 0))
    ipv6 = np.where(random.random(3000) < share_of_ipv6, np.uint64(0xFD01 << 48), np.uint64(0))
    batch = dataclasses.replace(batch, src_high=ipv6, dst_high=ipv6)
    columns = [getattr(batch, name).astype(np.int64).tolist() for name in Flow._fields[:7]]
    sent = [
        Flow(*row, UNANSWERED, ms, 0, 0, 1)
        for *row, ms in zip(*columns, range(-99, 2901), strict=True)
    ]
    rules = rules_of(config)
    sections = FlowRouter(rules, config.alerts, 5).route(batch).sections
    for bit, rule in enumerate(rules):
        arrived, owners = [], {}
        for shard, (section, _) in enumerate(sections):
            rows, starts = rows_of(section, bit, rule, new_ceilings())
            for key, start in zip(rows.keys.tolist(), starts.tolist(), strict=True):
                label = section.words[start : start + 8 * section.stride]
                arrived.append(flow_from(label))
                owner = shard, subject_of(rule, label)
                assert owners.setdefault(key, owner) == owner
        thinned = rule.prefixes == (0, 0)
        if rule.topic in (ADMINISTERS, COMPLETES, UNASKED_PACKETS):
            assert arrived == []
            continue
        assert set(arrived) < set(sent) if thinned else sorted(arrived) == sorted(sent)
        assert len({subject for _, subject in owners.values()}) == len(set(owners.values()))


def default_rule(name):
    return next(each for each in rules_of(build_config()) if each.name == name)


def cells_after(rule, batches, detector=None, *, with_ceilings=False):
    """Each cell's entries, and how many rows were offered."""
    router, sent = FlowRouter([rule], AlertsConfig(allow_ports=(53,)), 1), 0
    detector = detector or Detector(rule.compiled(), Activity())
    for batch in batches:
        ((section, _),) = router.route(batch).sections
        ceilings = detector.ceilings if with_ceilings else new_ceilings()
        rows, starts = rows_of(section, 0, rule, ceilings)
        detector.add(rows, TextColumn(np.empty(0, np.uint8), 0 * starts, 0 * starts))
        sent += len(starts)
    table = detector.cells
    offsets = table.offsets()
    places = zip(table.keys(offsets).tolist(), table.field(offsets, PERIOD).tolist(), strict=True)
    ends = offsets + table.field(offsets, SIZE)
    spans = zip(offsets + ENTRIES, ends, strict=True)
    entries = [table.blocks.words[start:end].tolist() for start, end in spans]
    return dict(zip(places, entries, strict=True)), sent


@pytest.mark.parametrize(("hosts", "most_sent"), [(5000, 3000), (12, 20_000)])
def test_thinning_the_whole_streams_flows_changes_no_cell(hosts, most_sent):
    random = np.random.default_rng(hosts)
    times_ms = random.integers(290_000, 400_000, 20_000)
    ends = random.integers(hosts, size=(2, 20_000)) + 0x0A000000
    columns = flows(times_ms, *ends, 40_000, random.choice([53, 443], 20_000), 1)

    def batch(some):
        ipv6 = np.where(some[1] % 3 == 0, np.uint64(0xFD01 << 48), np.uint64(0))
        return dataclasses.replace(batch_of(some), src_high=ipv6, dst_high=ipv6)

    rule = default_rule("flow_surge/total")
    thinned, sent = cells_after(rule, [batch(columns)])
    unthinned, all_sent = cells_after(rule, map(batch, np.split(columns, 40, axis=1)))
    assert thinned == unthinned
    assert len(thinned) == 4
    assert sent <= most_sent
    assert all_sent == np.count_nonzero(columns[4] == 443)


def busy_batches(seed):
    """Three sources and three servers have most of the flows, over three panes in any order."""
    random, size = np.random.default_rng(seed), 60_000
    ends = random.integers(3, size=(2, size)) + 0x0A000000
    ends += random.integers(3000, size=(2, size)) * (random.random((2, size)) < 0.4)
    ports = np.where(random.random(size) < 0.5, 443, random.integers(1024, 9000, size))
    columns = flows(random.integers(900_000, size=size), *ends, 40_000, ports, 0)
    return [batch_of(some) for some in np.split(columns, 60, axis=1)]


@pytest.mark.parametrize("name", sorted(BUILT_IN_RULES.keys() - {"lateral_movement"}))
@pytest.mark.parametrize("seed", range(2))
def test_leaving_out_rows_above_their_ceiling_changes_no_cell(name, seed):
    rule, batches = default_rule(name), busy_batches(seed)
    sifted, offered = cells_after(rule, batches, with_ceilings=True)
    plain, all_offered = cells_after(rule, batches)
    assert sifted == plain
    assert offered < 0.99 * all_offered


def test_a_dropped_cell_leaves_no_ceiling_behind():
    rule, batches = default_rule("fan_in"), busy_batches(0)
    detector = Detector(rule.compiled(), Activity())
    cells_after(rule, batches, detector, with_ceilings=True)
    while detector.evaluate_some(COMPLETE)[0]:
        pass
    expire(detector, Present([], 2**50))
    again, _ = cells_after(rule, batches[:1], detector, with_ceilings=True)
    assert again == cells_after(rule, batches[:1])[0]


def test_allow_lists_agree_with_the_standard_library():
    random = np.random.default_rng(0)
    blocks = [
        ipaddress.ip_network((0x0A000000 + int(random.integers(2**14)), int(bits)), strict=False)
        for bits in random.integers(21, 33, 40)
    ]
    sources = 0x0A000000 + random.integers(2**14, size=2000)
    batch = batch_of(flows(sources, sources, 1, 1, 1, 1))
    allowed = FlowMatcher(FlowException(sources=("2001:db8::/32", *map(str, blocks))))
    addresses = map(ipaddress.ip_address, sources.tolist())
    expected = [any(each in block for block in blocks) for each in addresses]
    assert 0 < sum(expected) < len(expected)
    assert allowed.among(batch).tolist() == expected
