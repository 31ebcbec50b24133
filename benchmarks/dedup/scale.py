"""A million pages: memory, the rate of insertion, and the latency of `POST /api/check`."""

import asyncio
import itertools
import re
import time
from pathlib import Path

import aiohttp
import numpy as np

from benchmarks.dedup.corpus import PERIOD, WORDS_IN_8_KB, Writer, url_of
from sketchstream.config.loading import build_config
from sketchstream.inputs.batches import Decoded, Page, PageBatch
from sketchstream.runtime.embedded.engine import Engine
from sketchstream.runtime.embedded.session import open_session
from sketchstream.topology import TOPOLOGY
from sketchstream.web.server import serve

WORDS, BATCH = 200, 250


def million(folder: Path, tiny: bool) -> None:
    asyncio.run(_measure(folder, *((2500, 20) if tiny else (1_000_000, 2000))))


async def _measure(folder: Path, count: int, checks: int) -> None:
    writer = Writer()
    long_pages = [writer.words(WORDS_IN_8_KB) for _ in range(checks // 2)]
    texts = itertools.chain(map(" ".join, long_pages), writer.texts(count, WORDS))
    config = build_config({"search": {"enabled": False}, "state": str(folder / "state"), "port": 0})
    print(f"{count:,} generated pages of {WORDS} words, one in {PERIOD} a near-copy; search off")
    async with open_session(config, TOPOLOGY) as session:
        seconds, resident = [], _resident_bytes()
        for first in range(0, count, BATCH):
            numbered = zip(range(first, first + BATCH), texts, strict=False)
            pages = [Page(url=url_of(at), fetched_ms=at, text=text) for at, text in numbered]
            seconds.append(await _insert(session.engine, pages))
        await session.engine.finish()
        print(
            f"  memory: the process grew by {(_resident_bytes() - resident) / count:.0f} B a page"
        )
        print(f"  disk: {session.engine.status().state_bytes / count:,.0f} B a page")
        tenth = len(seconds) // 10
        early, late = (tenth * BATCH / sum(part) for part in (seconds[:tenth], seconds[-tenth:]))
        print(f"  insertion: first tenth {early:,.0f}/s, last {late:,.0f}/s: {late / early:.2f}x")
        await _check(session.engine, writer, long_pages)


async def _insert(engine: Engine, pages: list[Page]) -> float:
    times_ms = np.array([page.fetched_ms for page in pages], np.int64)
    batch = PageBatch(times_ms, np.arange(len(pages), dtype=np.uint32), pages)
    began = time.process_time()
    await engine.ingest("pages", Decoded(batch))
    while await engine.tick():
        pass
    return time.process_time() - began


async def _check(engine: Engine, writer: Writer, held: list[list[str]]) -> None:
    delays_s, found = [], 0
    async with serve(engine) as url, aiohttp.ClientSession(url) as client:
        for page in held:
            for words in (writer.near_copy(page, 10), writer.words(len(page))):
                page_json = {"text": " ".join(words)}
                wall, cpu = time.perf_counter(), time.thread_time()
                async with client.post("/api/check", json=page_json) as answer:
                    found += len((await answer.json())["items"])
                delays_s.append((time.perf_counter() - wall, time.thread_time() - cpu))
    if found != len(held):
        raise SystemExit(f"check found {found} duplicates, and there are {len(held)}")
    print("  check of 8 KB over HTTP, half of them duplicates, with the client's share:")
    percentiles_ms = 1000 * np.percentile(delays_s, [50, 99], axis=0).T
    for clock, (median, high) in zip(("wall", "CPU"), percentiles_ms, strict=True):
        print(f"    {clock} time: median {median:.1f} ms, p99 {high:.1f} ms")


def _resident_bytes() -> int:
    return 1024 * int(re.findall(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[0])
