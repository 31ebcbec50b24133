import asyncio
import os
import signal
import subprocess
import sys

import pytest

from sketchstream.errors import UnavailableError
from sketchstream.ranks.queries import generation_of
from sketchstream.ranks.ranker import packing
from sketchstream.ranks.ranker.job import Ranker
from tests.support.harness import Harness
from tests.support.plain_crawl import distance, igraph_ranks
from tests.support.ranking import page, rank, served, urls_of

FIRST = {"a": "bc", "b": "cd", "c": "a", "d": "ef", "e": "g"}
SECOND = {**FIRST, "a": "dh", "e": "a"}


class Leader:
    """A ranker whose cluster is the harness's of the moment, and whose keyed batches can be held
    up."""

    def __init__(self, harness, holding=False):
        self._harness, self._holding, self.held = harness, holding, []
        self.ranker = Ranker(self)

    def __getattr__(self, name):
        return getattr(self._harness.cluster, name)

    async def send(self, keyed_batches):
        if self._holding:
            self.held += keyed_batches
        else:
            await self._harness.cluster.send(keyed_batches)


async def crawl(harness, links, at=0):
    await harness.feed("pages", [page(name, targets, at) for name, targets in links.items()])


async def serves(harness, links):
    return distance(await served(harness), igraph_ranks(urls_of(links))) < 1e-7


@pytest.mark.parametrize("delivered", [1, 4, -1])
async def test_a_half_sent_generation_is_never_read(tmp_path, monkeypatch, delivered):
    monkeypatch.setattr(packing, "_BATCH_BYTES", 1)
    async with Harness(tmp_path, shards=3) as harness:
        await crawl(harness, FIRST)
        await rank(harness)
        await crawl(harness, SECOND, at=1)
        for _ in range(2):
            killed = Leader(harness, holding=True)
            await rank(harness, killed.ranker)
            await harness.cluster.send(killed.held[:delivered])
            await harness.finish()
            await harness.restart()
            assert await serves(harness, FIRST)
        assert await rank(harness)
        assert await serves(harness, SECOND)
        assert distance(harness.latest("ranks"), igraph_ranks(urls_of(SECOND))) < 1e-4


async def test_a_deposed_leaders_generation_is_refused_and_repeats_do_nothing(tmp_path):
    async with Harness(tmp_path, shards=3) as harness:
        old, new = Leader(harness, holding=True), Leader(harness, holding=True)
        await crawl(harness, FIRST)
        await rank(harness, old.ranker)
        await crawl(harness, SECOND, at=1)
        await rank(harness, new.ranker)
        await harness.cluster.send([*old.held[:1], *new.held, *old.held, *new.held])
        await harness.finish()
        assert await serves(harness, SECOND)
        assert distance(harness.latest("ranks"), igraph_ranks(urls_of(SECOND))) < 1e-7


async def test_old_generations_leave_the_store(tmp_path):
    async with Harness(tmp_path) as harness:
        for at in range(5):
            await crawl(harness, {"a": [at]}, at)
            await rank(harness)
        assert len({key[:17] for key, _ in harness.stage("ranks").context.store.scan(b"g")}) == 2


@pytest.mark.parametrize("replayed", [SECOND, {}], ids=["other changes", "none"])
async def test_the_ranker_follows_a_shard_back_to_its_checkpoint(tmp_path, replayed):
    async with Harness(tmp_path, shards=2) as harness:
        ranker = Leader(harness).ranker
        await crawl(harness, FIRST)
        await rank(harness, ranker)
        await crawl(harness, {"a": "xyz", "ghost": "a"}, at=1)
        await ranker.rank_if_changed(final=True)
        harness.crash()
        await crawl(harness, {**replayed, "f": "a"}, at=2)
        await rank(harness, ranker)
        assert await serves(harness, {**FIRST, **replayed, "f": "a"})


async def test_a_timed_round_waits_out_a_missing_shard_and_a_final_one_raises(tmp_path):
    async def unavailable(*_):
        raise UnavailableError("moving")

    async with Harness(tmp_path) as harness:
        harness.cluster.query = unavailable
        assert not await Ranker(harness.cluster).rank_if_changed()
        with pytest.raises(UnavailableError):
            await Ranker(harness.cluster).rank_if_changed(final=True)


async def test_a_killed_child_process_is_replaced(tmp_path, caplog):
    async with Harness(tmp_path, shards=2) as harness:
        ranker = Ranker(harness.cluster)
        try:
            await crawl(harness, FIRST)
            assert await ranker.rank_if_changed()
            assert await serves(harness, FIRST)
            assert os.getpriority(os.PRIO_PROCESS, ranker._engine._host._child.pid) >= 10
            os.kill(ranker._engine._host._child.pid, signal.SIGKILL)
            await crawl(harness, SECOND, at=1)
            async with asyncio.timeout(120):
                while not await ranker.rank_if_changed():  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
        finally:
            await ranker.close()
        assert "was killed" in caplog.text
        assert await serves(harness, SECOND)
        assert (await generation_of(harness.cluster)).id.number == 2


PARENT = """
import asyncio, os, signal, msgspec
from sketchstream.ranks.ranker.messages import Next
from sketchstream.ranks.ranker.solver_hosts import ProcessHost

async def main():
    host = ProcessHost()
    await host.answer(msgspec.msgpack.encode(Next()))
    os.kill(os.getpid(), signal.SIGKILL)

asyncio.run(main())
"""


def test_the_child_dies_with_its_parent():
    # The child shares standard error, so this returns only once the child has ended too.
    parent = subprocess.run([sys.executable, "-c", PARENT], stderr=subprocess.PIPE, timeout=120)
    assert parent.returncode == -signal.SIGKILL
