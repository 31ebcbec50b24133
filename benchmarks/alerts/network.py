"""A simulated network of 10,000 hosts: its ordinary traffic, and attacks on it.

9,700 clients use 300 servers of Zipf popularity. Load follows the time of day, falls at the
weekend, and varies by the day and by the hour for each server. Much that is harmless looks like an
attack: see `_lookalikes`. Each attack is drawn at 1.5 to 10 times its threshold.
"""

import ipaddress
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks.alerts.rig import DAY_MS, HOUR_MS, MINUTE_MS, START_MS, flows
from sketchstream_core.arrays import F64, I64

CLIENTS, SERVERS = 9700, 300
PANE_MS = 5 * MINUTE_MS
PANES_AN_HOUR = HOUR_MS // PANE_MS
#: The week starts on a Thursday, so that it has a Monday morning after a quiet weekend.
FIRST_MS = START_MS + 3 * DAY_MS
_WEEKEND = (2, 3)
_CLIENT, _SERVER, _UNUSED, _OUTSIDE = 0x0A000001, 0x0A010001, 0x0A020001, 0x64400001
_MONITOR, _RESOLVER, _PEER, _PHONE, _NAT, _SAMPLED = range(0x0A030001, 0x0A030007)
_BACKUP, _SHOP, _POOL, _ATTACKER = 0x0A040001, 0x0A050001, 0x0A100000, 0xC6120001
_UDP, _SYN, _ACK = 17, 2, 16


class SimulatedAttack(NamedTuple):
    """Some hostile flows, with the rule and the subject that should report them."""

    kind: str
    rule: str
    subject: str
    flows: I64


class SimulatedNetwork:
    """One seeded run of the network."""

    def __init__(self, seed: int, days: int, peak_flows: int) -> None:
        self._random = random = np.random.default_rng(seed)
        hours = (np.arange(days * 24 * PANES_AN_HOUR) + 0.5) / PANES_AN_HOUR
        popularity = 1 / np.arange(1, SERVERS + 1)
        busiest_hour = np.where(random.random(SERVERS) < 0.8, 13.0, 20.0)
        rhythm = 0.1 + 0.9 * np.cos((hours[:, None] - busiest_hour) * np.pi / 24) ** 4
        rhythm *= np.where(np.isin(hours // 24, _WEEKEND), 0.4, 1.0)[:, None]
        for every_hours, spread in ((24, 0.1), (1, 0.15)):
            luck = random.lognormal(0, spread, (days * 24 // every_hours, SERVERS))
            rhythm *= luck[(hours // every_hours).astype(np.int64)]
        #: The expected flows, by pane and server.
        self._rates: F64 = rhythm * popularity * peak_flows / popularity.sum()
        self._servers = _SERVER + np.arange(SERVERS) // 25 * 256 + np.arange(SERVERS) % 25
        #: Where the flows that are being made begin.
        self._start_ms = FIRST_MS

    def usual(self, pane: int) -> I64:
        self._start_ms = FIRST_MS + pane * PANE_MS
        server = np.repeat(self._servers, self._random.poisson(self._rates[pane]))
        client = _CLIENT + self._random.integers(CLIENTS, size=len(server))
        work = self._flows(client, server, 443, self._mostly(0.98, len(server)))
        return np.concatenate([work, *self._lookalikes(pane)], axis=1)

    def attacks(self, day: int) -> list[SimulatedAttack]:
        """One of each kind, each in an hour of its own."""
        kinds = self._attacks(day)
        attacks = []
        for hour in self._random.permutation(22).tolist():
            self._start_ms = (
                FIRST_MS + day * DAY_MS + hour * HOUR_MS + int(self._random.integers(HOUR_MS // 2))
            )
            if attack := next(kinds, None):
                attacks.append(attack)
        return attacks

    def _lookalikes(self, pane: int) -> Iterator[I64]:
        hour, part = divmod(pane % (24 * PANES_AN_HOUR), PANES_AN_HOUR)
        # A monitor polls 30 dead hosts, a resolver asks the world, and desktops browse.
        yield self._flows(_MONITOR, _UNUSED + np.arange(30), 161, 0, length_ms=MINUTE_MS)
        asked = self._size(150)
        yield self._flows(
            _RESOLVER, self._outsiders(asked), 53, self._mostly(0.97, asked), proto=_UDP
        )
        uplink_is_up = not (hour == 15 and 3 <= part < 6)
        if hour == 15:
            desktops = _CLIENT + 5000 + np.arange(2000) % 40 * 37
            yield self._flows(desktops, self._outsiders(2000), 443, uplink_is_up)
        if hour == 2 and part < 8:
            yield self._flows(_CLIENT + np.arange(400), _BACKUP, 873, 1)
        if hour == 10 and part == 0:
            yield self._flows(self._outsiders(self._size(250)), _SHOP, 443, 1)
        if hour == 11:
            media_ports = 16_384 + 2 * self._random.integers(8000, size=self._size(25))
            yield self._flows(_PHONE, _OUTSIDE, media_ports, 0, proto=_UDP, packets=9000)
        if hour == 20:
            peers = self._size(100)
            ports = self._random.integers(1024, 65_536, peers)
            yield self._flows(_PEER, self._outsiders(peers), ports, self._mostly(0.5, peers))
        if hour == 12:
            # One-way records: a NAT address with its replies, and sampled browsing.
            requests = self._flows(_NAT, self._outsiders(self._size(250)), 443, -1, proto=_UDP)
            yield requests
            yield requests[[0, 2, 1, 4, 3, *range(5, len(requests))]]
            samples = self._size(200)
            flags = np.where(self._mostly(0.9, samples), _ACK, _SYN)
            yield self._flows(
                _SAMPLED, self._outsiders(samples), 443, -1, flags=flags, sampling=1000
            )

    def _attacks(self, day: int) -> Iterator[SimulatedAttack]:
        insiders = (_CLIENT + 600 * day + 31 * number for number in range(19))
        outsiders = (_ATTACKER + 256 * (19 * day + number) for number in range(19))

        def scan(kind: str, rule: str, source: int, *targets: Any, **more: Any) -> SimulatedAttack:
            return SimulatedAttack(kind, rule, _text(source), self._flows(source, *targets, **more))

        def flood(kind: str, victim: int, sources: Any, *rest: Any, **more: Any) -> SimulatedAttack:
            return SimulatedAttack(
                kind, "fan_in", _text(victim), self._flows(sources, victim, *rest, **more)
            )

        yield scan("sweep", "host_sweep", next(insiders), _UNUSED + self._range(25), 445, 0)
        yield scan(
            "slow sweep",
            "host_sweep",
            next(outsiders),
            _CLIENT + self._range(100),
            22,
            0,
            length_ms=HOUR_MS,
        )
        yield scan("port scan", "port_scan", next(outsiders), _SERVER + 5, 1 + self._range(25), 0)
        targets = self._range(100)
        side = min(24, int(len(targets) ** 0.5) + 1)
        targets = targets[: side * side]
        yield scan(
            "block scan",
            "scan",
            next(outsiders),
            _UNUSED + targets // side,
            1000 + targets % side,
            0,
        )
        hosts = _CLIENT + self._random.integers(CLIENTS, size=self._size(100))
        yield scan(
            "random scan",
            "scan",
            next(outsiders),
            hosts,
            self._random.integers(1, 65_536, len(hosts)),
            0,
        )
        self._start_ms = FIRST_MS + day * DAY_MS
        yield scan(
            "very slow sweep",
            "scan",
            next(outsiders),
            _CLIENT + self._range(100),
            443,
            0,
            length_ms=20 * HOUR_MS,
        )
        yield scan("worm", "lateral_movement", next(insiders), _CLIENT + self._range(100), 445, 1)
        ports = 1 + self._range(100)
        group = next(outsiders)
        shared = self._flows(group + ports % 50, _SERVER + 7, ports, 0)
        yield SimulatedAttack("shared scan", "scan", f"{_text(group - 1)}/24", shared)

        yield flood("flood of a quiet host", next(insiders), _OUTSIDE + self._range(250), 80, 0)
        busy = day % 10
        yield flood(
            "flood of a busy server",
            int(self._servers[busy]),
            _OUTSIDE + self._range(max(250, self._usual_peak(busy))),
            443,
            0,
        )
        yield flood(
            "SYN-ACK reflection",
            next(insiders),
            _OUTSIDE + self._range(250),
            50_000,
            -1,
            src_port=443,
            flags=_SYN | _ACK,
        )
        yield flood(
            "few sources, many packets",
            next(insiders),
            _OUTSIDE + self._range(5),
            4444,
            -1,
            src_port=11_211,
            proto=_UDP,
            packets=10**6,
        )
        yield flood(
            "sampled reflection",
            next(insiders),
            _OUTSIDE + self._range(40),
            4444,
            -1,
            src_port=123,
            proto=_UDP,
            sampling=1000,
        )
        yield flood(
            "few ports, many flows",
            next(insiders),
            _OUTSIDE + self._range(5000) % 3,
            80,
            0,
            src_port=1234,
            length_ms=30_000,
        )
        source = next(insiders)
        sent = self._flows(source, _OUTSIDE + 99 + 0 * self._range(5000), 8080, 0)
        yield SimulatedAttack("outward flood", "outbound_flood", _text(source), sent)
        length = int(self._random.choice([16, 18, 20, 22, 24]))
        network = _POOL + (day << 16)
        sources = self._outsiders(self._size(350))
        carpet = self._flows(
            sources, network + self._random.integers(2 ** (32 - length), size=len(sources)), 53, 0
        )
        yield SimulatedAttack("carpet", "prefix_fan_in", f"{_text(network)}/{length}", carpet)
        busy = day % 3
        repeats = _OUTSIDE + np.arange(30 * max(100, self._usual_peak(busy))) % 20
        surge = self._flows(repeats, self._servers[busy], 443, 1)
        yield SimulatedAttack("surge", "flow_surge", _text(int(self._servers[busy])), surge)

    def _usual_peak(self, server: int) -> int:
        """A server's true rate at this hour, on its busiest day."""
        hour = self._start_ms % DAY_MS // HOUR_MS
        return int(self._rates[:, server].reshape(-1, 24, PANES_AN_HOUR)[:, hour].max())

    def _size(self, threshold: int) -> int:
        return int(threshold * np.exp(self._random.uniform(np.log(1.5), np.log(10))))

    def _range(self, threshold: int) -> I64:
        return np.arange(self._size(threshold))

    def _mostly(self, share: float, count: int) -> Any:
        return self._random.random(count) < share

    def _outsiders(self, count: int) -> I64:
        return self._random.integers(0x20000000, 0x60000000, count)

    def _flows(
        self,
        src: Any,
        dst: Any,
        *rest: Any,
        length_ms: int = PANE_MS,
        src_port: int = 0,
        **more: Any,
    ) -> I64:
        count = max(map(np.size, (src, dst, *rest)))
        times_ms = self._start_ms + self._random.integers(length_ms, size=count)
        src_ports = src_port or self._random.integers(32_768, 61_000, count)
        return flows(times_ms, src, dst, src_ports, *rest, **more)


def _text(address: int) -> str:
    return str(ipaddress.IPv4Address(address))
