"""What `page_views` and its breakdowns cost, on an access log in which every line is a page view.

python -m benchmarks.page_views [--tiny] [--log FILE]

Lines go as records of one each through decoding, the counting pipeline and checkpoints into
RocksDB. Times are this process's CPU time, RocksDB's threads included. With --log, a real log
is read over and over instead, and so has its usual share of assets and bots.
"""

import argparse
import asyncio
import gzip
import itertools
import statistics
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.counts import BATCH, EVENTS_A_WALL_MS, START_MS
from sketchstream.config.loading import build_config
from sketchstream.counts.pipeline import PIPELINE, ROUTER
from sketchstream.inputs.batches import Records
from sketchstream.inputs.decoding import decoder_for
from sketchstream.runtime.embedded.engine import Engine
from sketchstream.runtime.embedded.state_folder import StateFolder
from sketchstream.streams.topology import Topology

SECONDS = 600
REPEATS = 3
_PAGE_VIEWS = {"streams": {"views": {"page_views": True}}}
_ALL = ["referrer", "campaign", "device", "browser", "system", "country"]
SETTINGS: dict[str, dict[str, Any]] = {
    "as logged": {},
    "page views": _PAGE_VIEWS | {"metrics": {"viewers": {"without_breakdowns": _ALL}}},
    "and referrer, device, browser, system": _PAGE_VIEWS
    | {"metrics": {"viewers": {"without_breakdowns": ["campaign", "country"]}}},
    "and campaign": _PAGE_VIEWS,
}
_AGENTS = (
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) "
    "Chrome/133.0.{}.0 Safari/537.36",
    "Mozilla/5.0 (iPhone; CPU iPhone OS 17_4 like Mac OS X) AppleWebKit/605.1.15 "
    "(KHTML, like Gecko) Version/17.{} Mobile/15E148 Safari/604.1",
    "Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 (KHTML, like Gecko) "
    "Chrome/133.0.{}.0 Mobile Safari/537.36",
    "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.{}",
)


def generated_lines(count: int) -> list[bytes]:
    """10,000 pages, 2,000 user agents and 2,000 referrers, all by Zipf; a million clients."""
    draw = np.random.default_rng(7)
    pages = (draw.zipf(1.2, count) % 10_000).tolist()
    agents = (draw.zipf(1.3, count) % 2000).tolist()
    referrers = (draw.zipf(1.5, count) % 2000).tolist()
    clients = draw.integers(10**6, size=count).tolist()
    moments = (datetime.fromtimestamp(START_MS // 1000 + at, UTC) for at in range(SECONDS))
    times = [each.strftime("%d/%b/%Y:%H:%M:%S +0000") for each in moments]
    lines = []
    for at, (page, agent, referrer, client) in enumerate(
        zip(pages, agents, referrers, clients, strict=True)
    ):
        query = f"?utm_campaign=c{client % 7}" if at % 10 == 0 else ""
        source = "-" if referrer == 1 else f"https://site{referrer % 200}.example/{referrer}"
        lines.append(
            f"10.{client >> 16}.{client >> 8 & 255}.{client & 255} - - "
            f'[{times[at * SECONDS // count]}] "GET /articles/{page}{query} HTTP/1.1" 200 5120 '
            f'"{source}" "{_AGENTS[agent % 4].format(agent)}"'.encode()
        )
    return lines


def repeated_lines(path: Path, count: int) -> list[bytes]:
    text = path.read_bytes()
    lines = (gzip.decompress(text) if path.suffix == ".gz" else text).splitlines()
    return list(itertools.islice(itertools.cycle(lines), count))


def batches_of(lines: list[bytes]) -> list[Records]:
    arrival_ms = START_MS + 1000 * SECONDS
    return [
        Records.of("views/0", lines[at : at + BATCH], arrival_ms, at)
        for at in range(0, len(lines), BATCH)
    ]


async def cpu_seconds(settings: dict[str, Any], batches: list[Records], bounded: bool) -> float:
    config = build_config(settings)
    decode = decoder_for(config, "views")
    folder = StateFolder(None)
    now_ms = START_MS
    topology = Topology(routers=[ROUTER], pipelines=[PIPELINE])
    engine = Engine(config, topology, folder, lambda _: None, now_ms=lambda: now_ms)
    engine.expect_end(bounded)
    began = time.process_time()
    for records in batches:
        decoded = decode(records)
        if not len(decoded.batch.times_ms):
            raise SystemExit(f"no line was counted: {decoded.skipped}")
        now_ms += BATCH // EVENTS_A_WALL_MS
        await engine.ingest("views", decoded)
        while await engine.tick():
            pass
    await engine.finish()
    seconds = time.process_time() - began
    engine.close()
    folder.close()
    return seconds


async def report(count: int, log: Path | None) -> None:
    batches = batches_of(repeated_lines(log, count) if log else generated_lines(count))
    # A log that is repeated goes back in time, which only a bounded input may do.
    bounded = log is not None
    await cpu_seconds(_PAGE_VIEWS, batches[:1], bounded)
    rounds = [
        {name: await cpu_seconds(settings, batches, bounded) for name, settings in SETTINGS.items()}
        for _ in range(REPEATS)
    ]
    print(f"The median of {REPEATS} runs over {count:,} lines")
    print(f"{'':<40}{'lines a CPU second':>20}{'of the rate':>14}")
    for name in SETTINGS:
        seconds = statistics.median(each[name] for each in rounds)
        share = statistics.median(each["as logged"] / each[name] for each in rounds)
        print(f"{name:<40}{count / seconds:>20,.0f}{share:>14.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only check that it runs")
    parser.add_argument("--log", type=Path, help="an access log to use")
    options = parser.parse_args()
    asyncio.run(report(5000 if options.tiny else 1_000_000, options.log))


if __name__ == "__main__":
    main()
