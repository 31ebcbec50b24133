"""What the pipeline stores and sends."""

import hashlib

import pytest

from sketchstream.counts.pipeline import PIPELINE, ROUTER
from tests.support.counts import NOW, counting, exact_counts, published_counts, random_views, view


def stored(harness):
    return {
        (shard, stage, key): value
        for shard in harness.cluster.owned()
        for stage in PIPELINE.stages
        for key, value in harness.stage(stage, shard).context.store.scan(b"")
    }


async def test_parcels_and_entries_of_version_1_keep_their_bytes(tmp_path):
    """If this fails, stored state would be misread: raise the version, and migrate."""
    events = [view(NOW - at, f"k{at % 3}", f"u{at}", price=at / 4) for at in range(90)]
    async with counting(tmp_path, shards=2, metric={"value": "price", "precision": 6}) as harness:
        batch = (await harness.feed("views", events)).batch
        await harness.idle(1500)
        await harness.feed("views", events[:5])
        await harness.restart()
        keyed_batches = ROUTER(harness.config, "views", 2)(batch)
        entries = repr(sorted(stored(harness).items())).encode()
    assert PIPELINE.version == 1
    assert (
        hashlib.sha256(b"".join(each.payload for each in keyed_batches)).hexdigest()[:16]
        == "d44bbeb4d733e123"
    )
    assert hashlib.sha256(entries).hexdigest()[:16] == "73f72c83dba3015f"


@pytest.mark.usefixtures("small_leaves")
async def test_a_restart_at_any_step_of_writing_loses_and_repeats_nothing(tmp_path):
    events = random_views(3, 3000, items=500, seconds=300)
    async with counting(tmp_path) as harness:
        for ticks in range(6):
            await harness.feed("views", events[ticks::6])
            harness.now_ms += 40_000
            for _ in range(ticks):
                await harness.cluster.tick()
                harness.now_ms += 31_000
            await harness.restart()
        await harness.idle(1500)
        assert published_counts(harness) == exact_counts(events)
        await harness.restart()
        assert not any(b"/journal/" in key for _, _, key in stored(harness))


async def test_small_keys_are_packed_and_a_small_change_writes_little(tmp_path):
    keys = 30_000
    async with counting(tmp_path, metric={"windows": ["1d"]}) as harness:
        await harness.feed("views", [view(NOW, f"item-{n}", f"u{n}") for n in range(keys)])
        await harness.idle(1500)
        before = stored(harness)
        assert len(before) < keys / 1000
        assert sum(map(len, before.values())) < 60 * keys

        await harness.feed("views", [view(NOW, f"item-{n}", "new") for n in range(0, keys, 300)])
        await harness.idle(1500)
        changed = [value for key, value in stored(harness).items() if before.get(key) != value]
        assert sum(map(len, changed)) < keys
