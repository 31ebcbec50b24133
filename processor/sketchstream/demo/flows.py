"""An office network, with a sweep, a port scan and a flood that come round again and again.

Its web server has a steady trickle of unsolicited sources, so the first flood meets a baseline.
"""

import random
from collections.abc import Callable
from typing import NamedTuple

#: A steady level is learned after an hour.
HISTORY_MS = 90 * 60_000
_ROUND_MS = 20 * 60_000
_USUAL_GAP_MS = 80
_WEB_SERVER = "10.0.3.80"
_TRICKLE_GAP_MS = 30 * _USUAL_GAP_MS
#: A flood that came every hour would itself become normal.
_LAPS_BETWEEN_FLOODS = 12
_SERVICES = ((443, "tcp"), (443, "tcp"), (53, "udp"), (5432, "tcp"), (80, "tcp"))
_LINE = (
    '{{"ts":{},"src_ip":"{}","dst_ip":"{}","src_port":{},"dst_port":{},"proto":"{}","answered":{},'
    '"packets":{},"bytes":{}}}'
)


class DemoAttack(NamedTuple):
    """Flows that are sent in every round."""

    #: From the start of each round.
    begins_ms: int
    gap_ms: int
    flows: int
    #: Source, destination and port of a flow, by the round's number and its own.
    flow: Callable[[int, int], tuple[str, str, int]]


def _victim(lap: int) -> str:
    return f"10.0.5.{80 + lap % 99}" if lap % _LAPS_BETWEEN_FLOODS else _WEB_SERVER


_ATTACKS = (
    DemoAttack(
        -20_000, 500, 240, lambda lap, n: (f"203.0.113.{40 + lap % 99}", f"10.0.4.{n + 1}", 22)
    ),
    DemoAttack(2_000, 200, 600, lambda lap, n: (f"198.51.100.{9 + lap % 99}", "10.0.1.20", n + 1)),
    DemoAttack(
        8_000,
        25,
        2400,
        lambda lap, n: (f"198.18.{n // 250}.{n % 250 + 1}", _victim(lap), 443),
    ),
)


class Flows:
    """The flows of the demo, for any range of time."""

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
        if not ts % _TRICKLE_GAP_MS:
            stranger = f"198.19.{self._random.randrange(256)}.{self._random.randrange(1, 255)}"
            return self._flow(ts, stranger, _WEB_SERVER, 443, "tcp", "false")
        client = f"10.0.2.{1 + int(120 * self._random.random() ** 2)}"
        server = int(40 * self._random.random() ** 3)
        return self._flow(ts, client, f"10.0.1.{10 + server}", *_SERVICES[server % 5], "true")

    def _flow(
        self, ts: int, source: str, destination: str, port: int, proto: str, answered: str
    ) -> tuple[int, bytes]:
        source_port = self._random.randrange(32_768, 61_000)
        volume = (12, 4800) if answered == "true" else (6, 360)
        line = _LINE.format(ts, source, destination, source_port, port, proto, answered, *volume)
        return ts, line.encode()
