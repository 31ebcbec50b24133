"""When a shard asks for a checkpoint."""

import pytest

from sketchstream.config.loading import build_config
from sketchstream.runtime import shard as shards
from sketchstream.runtime.repartition import PackedBatch, RepartitionRecord
from sketchstream.runtime.shard import BURST_END_MS, MIN_CHECKPOINT_GAP_MS, Shard
from sketchstream.streams.contract import Pipeline, Stage


class Hoarder(Stage):
    """Stores each keyed batch at once, and `hoard` at a flush."""

    hoard = b""

    def apply(self, payload, rows, clock):
        self.context.store.put(b"", payload)

    def flush(self):
        self.context.store.put(b"", self.hoard)
        yield


@pytest.fixture
def shard(tmp_path, monkeypatch):
    monkeypatch.setattr(shards, "MAX_BUFFERED_BYTES", 4000)
    pipelines = [Pipeline(name="hoard", stages={"hoard": Hoarder})]
    return Shard(build_config({"checkpoint_interval": "5s"}), 0, 4, {}, tmp_path, pipelines)


def feed(shard, now_ms, size=1):
    shard.apply(RepartitionRecord([PackedBatch("hoard", bytes(size))]), now_ms)


def request_commit(shard):
    shard.stages["hoard"].context.outbox.request_commit()


def checkpoint(shard, began_ms, ended_ms):
    list(shard.flush(began_ms))
    shard.take_checkpoint()
    shard.committed(ended_ms)


def first_due_ms(shard, from_ms, *, fed=False):
    for now_ms in range(from_ms, from_ms + 10_000, 100):
        if fed:
            feed(shard, now_ms)
        if shard.checkpoint_due(now_ms):
            return now_ms
    return None


def test_hurried_checkpoints_take_a_fifth_of_a_busy_shards_time(shard):
    checkpoint(shard, 0, 1000)
    assert first_due_ms(shard, 1000, fed=True) == 6000
    request_commit(shard)
    assert first_due_ms(shard, 1000, fed=True) == 5000


def test_the_last_results_of_a_burst_do_not_wait_for_that(shard):
    checkpoint(shard, 0, 1000)
    feed(shard, 1000)
    request_commit(shard)
    assert first_due_ms(shard, 1000) == 1000 + BURST_END_MS


def test_an_idle_shard_still_leaves_a_gap_between_checkpoints(shard):
    checkpoint(shard, 1000, 2000)
    request_commit(shard)
    assert first_due_ms(shard, 2000) == 2000 + MIN_CHECKPOINT_GAP_MS


@pytest.mark.parametrize(("flushed", "room"), [(0, 1000), (900, 1800), (3000, 4000)])
def test_a_shards_room_grows_to_twice_what_a_flush_wrote(shard, flushed, room):
    shard.stages["hoard"].hoard = bytes(flushed)
    checkpoint(shard, 0, 0)
    feed(shard, 0, room)
    assert not shard.checkpoint_due(0)
    feed(shard, 0)
    assert shard.checkpoint_due(0)
