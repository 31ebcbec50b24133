"""Generated events, as files of JSON lines with their exact answers."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sketchstream_core.arrays import I64

START_MS = 1_767_225_600_000  # 2026-01-01T00:00:00Z
EVENTS_PER_SECOND = 10_000
BLOCK = 500_000


class Answer(NamedTuple):
    """Sums over every key and minute. A reader that only reads has no windows."""

    events: int
    windows: int | None = None
    distinct: float | None = None


@dataclass(frozen=True)
class Workload:
    stream: str
    path: Path
    exact: Answer

    def is_right(self, answer: Answer, tolerance: float = 0.02) -> bool:
        right = answer.events == self.exact.events
        if answer.distinct is not None and self.exact.distinct is not None:
            right &= answer.windows == self.exact.windows
            right &= abs(answer.distinct / self.exact.distinct - 1) <= tolerance
        return right

    def check(self, reader: str, answer: Answer, tolerance: float = 0.02) -> None:
        if not self.is_right(answer, tolerance):
            raise SystemExit(f"{reader} answered {answer}, and the exact answer is {self.exact}")


def zipf(random: np.random.Generator, values: int, size: int, skew: float = 1.2) -> I64:
    weights = np.cumsum(np.arange(1.0, values + 1) ** -skew)
    return np.searchsorted(weights, random.random(size) * weights[-1])


def view_lines(times_ms: I64, items: I64, viewers: I64) -> Iterator[bytes]:
    line = b'{"ts": %d, "item": "video-%d", "viewer": "user-%d"}\n'
    return map(line.__mod__, zip(times_ms.tolist(), items.tolist(), viewers.tolist(), strict=True))


def write_views(
    path: Path,
    events: int,
    *,
    items: int = 10_000,
    skew: float = 1.2,
    viewers: int = 1_000_000,
    hot_share: float = 0.0,
    repeats: int = 1,
    block_size: int = BLOCK,
) -> Workload:
    """Items are Zipf and viewers uniform. `hot_share` of all views go to the first item.

    With `repeats`, each block is written that often: more events, and nothing else more. The
    longer a block, the later its repeats come.
    """
    random = np.random.default_rng(1)
    times_ms = START_MS + np.arange(events) * 1000 // EVENTS_PER_SECOND
    item = zipf(random, items, events, skew)
    if hot_share:
        item = np.where(random.random(events) < hot_share, 0, item + 1)
    viewer = random.integers(viewers, size=events)
    with path.open("wb") as file:
        for block in _blocks(events, block_size):
            lines = b"".join(view_lines(times_ms[block], item[block], viewer[block]))
            file.writelines([lines] * repeats)
    return Workload("views", path, _exact(times_ms, item, viewer, repeats))


def flow_columns(random: np.random.Generator, size: int) -> tuple[I64, ...]:
    """10,000 clients and 10,000 Zipf 1.2 servers, each with one port; 5% go unanswered."""
    server = zipf(random, 10_000, size)
    client = random.integers(10_000, size=size)
    return client, server, random.integers(32_768, 61_000, size), random.integers(20, size=size)


def flow_lines(times_ms: I64, *columns: I64) -> Iterator[bytes]:
    line = (
        b'{"ts": %d, "src_ip": "10.0.%d.%d", "dst_ip": "10.1.%d.%d", "src_port": %d, '
        b'"dst_port": %d, "proto": "tcp", "answered": %s}\n'
    )
    ports = (443, 443, 80, 443, 22, 5432, 443, 8080)
    rows = zip(times_ms.tolist(), *(column.tolist() for column in columns), strict=True)
    for ts, client, server, source_port, luck in rows:
        addresses = *divmod(client, 256), *divmod(server, 256)
        yield line % (ts, *addresses, source_port, ports[server % 8], b"true" if luck else b"false")


def write_flows(path: Path, events: int) -> Workload:
    times_ms = START_MS + np.arange(events) * 1000 // EVENTS_PER_SECOND
    columns = flow_columns(np.random.default_rng(2), events)
    with path.open("wb") as file:
        for block in _blocks(events):
            file.writelines(flow_lines(times_ms[block], *(column[block] for column in columns)))
    client, server, source_port, _ = columns
    return Workload("flows", path, _exact(times_ms, server, client * 65_536 + source_port, 1))


def _blocks(events: int, size: int = BLOCK) -> Iterator[slice]:
    return (slice(first, first + size) for first in range(0, events, size))


def _exact(times_ms: I64, keys: I64, elements: I64, repeats: int) -> Answer:
    windows = (times_ms - START_MS) // 60_000 * (keys.max() + 1) + keys
    pairs = np.sort(windows * (elements.max() + 1) + elements)
    distinct = 1 + np.count_nonzero(np.diff(pairs))
    return Answer(len(keys) * repeats, len(np.unique(windows)), int(distinct))
