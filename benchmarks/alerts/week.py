"""A simulated week of 10,000 hosts, with attacks injected at three times their thresholds.

9,700 clients use 300 servers of Zipf popularity. Load follows the time of day, falls at the
weekend, and varies by the day and by the hour for each server. Two harmless things look like
attacks: a monitor that polls 30 dead hosts all the time, and a nightly backup of 400 clients.
"""

import ipaddress
from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from benchmarks.alerts.rig import DAY_MS, HOUR_MS, MINUTE_MS, START_MS, batch_of, flows, open_rig
from sketchstream_core.arrays import F64, I64

CLIENTS, SERVERS = 9700, 300
PANE_MS = 5 * MINUTE_MS
PANES_AN_HOUR = HOUR_MS // PANE_MS
#: The week starts on a Thursday, so that it has a Monday morning after a quiet weekend.
FIRST_MS, WEEKEND = START_MS + 3 * DAY_MS, (2, 3)
_CLIENT, _SERVER, _UNUSED, _OUTSIDE = 0x0A000001, 0x0A010001, 0x0A020001, 0x64400001
_MONITOR, _BACKUP = 0x0A030001, 0x0A040001


class SimulatedAttack(NamedTuple):
    kind: str
    rule: str
    subject: str
    start_ms: int
    end_ms: int
    flows: I64

    def explains(self, incident: dict[str, Any]) -> bool:
        start_ms, end_ms = (_time_ms(incident[name]) for name in ("start", "end"))
        overlaps = start_ms <= self.end_ms + PANE_MS and end_ms >= self.start_ms
        return overlaps and incident["subject"] == self.subject


class WeekOutcome(NamedTuple):
    flows: int
    attacks: list[SimulatedAttack]
    missed: list[SimulatedAttack]
    #: Incidents that overlap no attack on their subject, and were firing after the first day.
    false: list[dict[str, Any]]


class Network:
    def __init__(self, seed: int, days: int, peak_flows: int) -> None:
        self._random = random = np.random.default_rng(seed)
        hours = (np.arange(days * 24 * PANES_AN_HOUR) + 0.5) / PANES_AN_HOUR
        popularity = 1 / np.arange(1, SERVERS + 1)
        busiest_hour = np.where(random.random(SERVERS) < 0.8, 13.0, 20.0)
        rhythm = 0.1 + 0.9 * np.cos((hours[:, None] - busiest_hour) * np.pi / 24) ** 4
        rhythm *= np.where(np.isin(hours // 24, WEEKEND), 0.4, 1.0)[:, None]
        for every_hours, spread in ((24, 0.1), (1, 0.15)):
            luck = random.lognormal(0, spread, (days * 24 // every_hours, SERVERS))
            rhythm *= luck[(hours // every_hours).astype(np.int64)]
        #: The expected flows, by pane and server.
        self._rates: F64 = rhythm * popularity * peak_flows / popularity.sum()
        self._servers = _SERVER + np.arange(SERVERS) // 25 * 256 + np.arange(SERVERS) % 25

    def usual(self, pane: int) -> I64:
        random, start_ms = self._random, FIRST_MS + pane * PANE_MS
        server = np.repeat(self._servers, random.poisson(self._rates[pane]))
        client = _CLIENT + random.integers(CLIENTS, size=len(server))
        parts = [
            self._spread(start_ms, PANE_MS, client, server, 443, random.random(len(server)) > 0.02),
            self._spread(start_ms, MINUTE_MS, _MONITOR, _UNUSED + np.arange(30), 161, 0),
        ]
        if 2 * HOUR_MS <= start_ms % DAY_MS < 2 * HOUR_MS + 40 * MINUTE_MS:
            parts.append(self._spread(start_ms, PANE_MS, _CLIENT + np.arange(400), _BACKUP, 873, 1))
        return np.concatenate(parts, axis=1)

    def attacks(self, day: int) -> list[SimulatedAttack]:
        """One of each kind, in an hour of its own."""
        kinds: list[Callable[[int, int], SimulatedAttack]] = [
            *(self._sweep, self._slow_sweep, self._port_scan, self._flood),
            *(self._busy_flood, self._carpet, self._surge),
        ]
        hours = self._random.choice(np.arange(0, 22, 2), len(kinds), replace=False).tolist()
        starts_ms = (FIRST_MS + day * DAY_MS + hour * HOUR_MS for hour in hours)
        return [
            kind(start_ms + int(self._random.integers(HOUR_MS // 2)), day * len(kinds) + number)
            for number, (kind, start_ms) in enumerate(zip(kinds, starts_ms, strict=True))
        ]

    def _sweep(self, start_ms: int, number: int) -> SimulatedAttack:
        source = _CLIENT + 97 * number
        probes = self._spread(start_ms, PANE_MS, source, _UNUSED + np.arange(75), 445, 0)
        return _attack("sweep", "host_sweep", _text(source), probes)

    def _slow_sweep(self, start_ms: int, number: int) -> SimulatedAttack:
        source = _OUTSIDE + number
        probes = self._spread(start_ms, HOUR_MS, source, _CLIENT + np.arange(300), 22, 0)
        return _attack("slow sweep", "host_sweep", _text(source), probes)

    def _port_scan(self, start_ms: int, number: int) -> SimulatedAttack:
        source = _OUTSIDE + number
        probes = self._spread(start_ms, PANE_MS, source, _SERVER + 5, 1 + np.arange(75), 0)
        return _attack("port scan", "port_scan", _text(source), probes)

    def _flood(self, start_ms: int, number: int) -> SimulatedAttack:
        victim = _CLIENT + 97 * number
        sent = self._spread(start_ms, PANE_MS, _OUTSIDE + np.arange(750), victim, 80, 0)
        return _attack("flood of a quiet host", "fan_in", _text(victim), sent)

    def _busy_flood(self, start_ms: int, number: int) -> SimulatedAttack:
        victim, extra = self._victim(start_ms, number % 10, floor=250, factor=3)
        sent = self._spread(start_ms, PANE_MS, _OUTSIDE + np.arange(extra), victim, 443, 0)
        return _attack("flood of a busy server", "fan_in", _text(victim), sent)

    def _carpet(self, start_ms: int, number: int) -> SimulatedAttack:
        network = _CLIENT - 1 + number % 37 * 256
        victims = network + self._random.integers(1, 255, 750)
        sent = self._spread(start_ms, PANE_MS, _OUTSIDE + np.arange(750), victims, 53, 0)
        return _attack("flood of a /24", "prefix_fan_in", f"{_text(network)}/24", sent)

    def _surge(self, start_ms: int, number: int) -> SimulatedAttack:
        victim, extra = self._victim(start_ms, number % 3, floor=1000, factor=10)
        sent = self._spread(start_ms, PANE_MS, _OUTSIDE + np.arange(extra) % 20, victim, 443, 1)
        return _attack("surge", "flow_surge", _text(victim), sent)

    def _victim(self, start_ms: int, server: int, floor: int, factor: int) -> tuple[int, int]:
        """A server, and what takes it to three times its threshold, worked out from true rates:
        its normal is the peak of this hour on the median day so far."""
        pane = (start_ms - FIRST_MS) // PANE_MS
        day, hour = divmod(pane // PANES_AN_HOUR, 24)
        peaks = self._rates[:, server].reshape(-1, 24, PANES_AN_HOUR)[:day, hour].max(axis=1)
        threshold = max(floor, factor * float(np.median(peaks)))
        return int(self._servers[server]), int(3 * threshold - self._rates[pane, server])

    def _spread(self, start_ms: int, length_ms: int, src: Any, dst: Any, *rest: Any) -> I64:
        count = max(map(np.size, (src, dst, *rest)))
        times_ms = start_ms + self._random.integers(length_ms, size=count)
        return flows(times_ms, src, dst, self._random.integers(32_768, 61_000, count), *rest)


def _attack(kind: str, rule: str, subject: str, sent: I64) -> SimulatedAttack:
    return SimulatedAttack(kind, rule, subject, int(sent[0].min()), int(sent[0].max()), sent)


def _text(address: int) -> str:
    return str(ipaddress.IPv4Address(address))


def _time_ms(text: str) -> int:
    return round(datetime.fromisoformat(text).timestamp() * 1000)


async def simulate(seed: int, days: int, peak_flows: int, panes_a_batch: int = 1) -> WeekOutcome:
    network = Network(seed, days, peak_flows)
    attacks = [attack for day in range(1, days) for attack in network.attacks(day)]
    hostile, total = np.concatenate([attack.flows for attack in attacks], axis=1), 0
    with open_rig() as rig:
        for first in range(0, days * 24 * PANES_AN_HOUR, panes_a_batch):
            panes = range(first, first + panes_a_batch)
            due = np.isin((hostile[0] - FIRST_MS) // PANE_MS, panes)
            columns = np.concatenate([*map(network.usual, panes), hostile[:, due]], axis=1)
            await rig.feed(batch_of(columns[:, np.argsort(columns[0], kind="stable")]))
            await rig.pass_time(500 * panes_a_batch)
            total += columns.shape[1]
        await rig.engine.finish()
        incidents = rig.incidents()
    missed = [
        attack
        for attack in attacks
        if not any(each["rule"] == attack.rule and attack.explains(each) for each in incidents)
    ]
    false = [
        each
        for each in incidents
        if _time_ms(each["end"]) >= FIRST_MS + DAY_MS
        and not any(attack.explains(each) for attack in attacks)
    ]
    return WeekOutcome(total, attacks, missed, false)


async def report(seeds: int, days: int, peak_flows: int) -> None:
    for seed in range(seeds):
        outcome = await simulate(seed, days, peak_flows)
        print(
            f"simulated, seed {seed}: {days} days, {outcome.flows:,} flows; "
            f"{len(outcome.attacks) - len(outcome.missed)} of {len(outcome.attacks)} attacks "
            f"caught; {len(outcome.false)} false alerts after the first day"
        )
        for attack in outcome.missed:
            print(f"  missed: {attack.kind}, {attack.subject}")
        for incident in outcome.false:
            print(f"  false: {incident['start']} {incident['summary']}")
