"""An office network, with a sweep, a port scan and a flood that come round again and again."""

import random
from collections.abc import Callable
from typing import NamedTuple

HISTORY_MS = 30 * 60_000
_ROUND_MS = 20 * 60_000
_USUAL_GAP_MS = 80
_SERVICES = ((443, "tcp"), (443, "tcp"), (53, "udp"), (5432, "tcp"), (80, "tcp"))
_LINE = (
    '{{"ts":{},"src_ip":"{}","dst_ip":"{}","src_port":{},"dst_port":{},"proto":"{}","answered":{}}}'
)


class DemoAttack(NamedTuple):
    #: From the start of each round.
    begins_ms: int
    gap_ms: int
    flows: int
    #: Source, destination and port of a flow, by the round's number and its own.
    flow: Callable[[int, int], tuple[str, str, int]]


_ATTACKS = (
    DemoAttack(
        -20_000, 500, 240, lambda lap, n: (f"203.0.113.{40 + lap % 99}", f"10.0.4.{n + 1}", 22)
    ),
    DemoAttack(2_000, 200, 600, lambda lap, n: (f"198.51.100.{9 + lap % 99}", "10.0.1.20", n + 1)),
    DemoAttack(
        8_000,
        25,
        2400,
        lambda lap, n: (f"198.18.{n // 250}.{n % 250 + 1}", f"192.0.2.{80 + lap % 99}", 443),
    ),
)


class Flows:
    def __init__(self, start_ms: int) -> None:
        self._start_ms = start_ms
        self._random = random.Random(2)

    def between(self, from_ms: int, to_ms: int) -> list[bytes]:
        first_ms = from_ms + -from_ms % _USUAL_GAP_MS
        flows = [self._usual(ts) for ts in range(first_ms, to_ms, _USUAL_GAP_MS)]
        laps = range(
            (from_ms - self._start_ms) // _ROUND_MS, (to_ms - self._start_ms) // _ROUND_MS + 2
        )
        for lap in laps:
            for attack in _ATTACKS:
                begins_ms = self._start_ms + lap * _ROUND_MS + attack.begins_ms
                for number in range(attack.flows):
                    if from_ms <= (ts := begins_ms + number * attack.gap_ms) < to_ms:
                        flows.append(self._flow(ts, *attack.flow(lap, number), "tcp", "false"))
        return [line for _, line in sorted(flows)]

    def _usual(self, ts: int) -> tuple[int, bytes]:
        client = f"10.0.2.{1 + int(120 * self._random.random() ** 2)}"
        server = int(40 * self._random.random() ** 3)
        return self._flow(ts, client, f"10.0.1.{10 + server}", *_SERVICES[server % 5], "true")

    def _flow(
        self, ts: int, source: str, destination: str, port: int, proto: str, answered: str
    ) -> tuple[int, bytes]:
        source_port = self._random.randrange(32_768, 61_000)
        line = _LINE.format(ts, source, destination, source_port, port, proto, answered)
        return ts, line.encode()
