import random
from collections import defaultdict

import numpy as np

from sketchstream.dedup import band_routing
from sketchstream_core.similarity.key_directory import KeyDirectory
from tests.support.pages import Crawl, fetch
from tests.support.similarity import edited, essay

PAGES = 640
PLANTED = 16


def test_the_directory_names_exactly_the_other_shards_that_have_a_key():
    draw = random.Random(0)
    keys = [0, 2**32 - 1, *(draw.getrandbits(32) for _ in range(3000))]
    directory = KeyDirectory()
    shards_with = defaultdict(set)
    for _ in range(60):
        shard = draw.choice([0, 1, 31, 32, 255])
        some = draw.choices(keys, k=draw.choice([0, 1, 400]))
        expected = {
            (at, other) for at, key in enumerate(some) for other in shards_with[key] - {shard}
        }
        assert set(directory.add(np.array(some, np.uint32), shard)) == expected
        for key in some:
            shards_with[key].add(shard)
    assert len(directory) == sum(map(len, shards_with.values()))


async def test_each_shards_lookups_fall_as_shards_are_added(tmp_path):
    for shards in (1, 4, 16):
        async with Crawl(tmp_path / str(shards), shards=shards) as crawl:
            await crawl.post(*(fetch(f"{n}", essay(n, 200), n) for n in range(PAGES)))
            await crawl.post(*(fetch(f"{n}b", edited(essay(n, 200), n)) for n in range(PLANTED)))
            assert crawl.pairs() == {(f"{n}b", f"{n}"): "jaccard" for n in range(PLANTED)}
            gauges = [crawl.stage("originals", shard).gauges() for shard in range(shards)]
        assert max(each["lookups_total"] for each in gauges) < 1.6 * PAGES / shards
        assert max(each["key_lookups_total"] for each in gauges) < 1.2 * 20 * PAGES / shards


async def test_owners_learn_the_keys_again_after_a_restart_and_forget_old_ones(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(band_routing, "_FEW_KEYS", 0)
    monkeypatch.setattr(band_routing, "_LISTED_A_TICK", 3)
    async with Crawl(tmp_path, shards=3) as crawl:
        await crawl.post(*(fetch(f"{n}", essay(n), n) for n in range(12)))
        await crawl.restart()
        for turn in range(1, 13):
            await crawl.post(*(fetch(f"x{n}", essay(100 * turn + n), turn) for n in range(12)))
        await crawl.post(*(fetch(f"{n}b", edited(essay(n), n)) for n in range(12)))
        assert crawl.pairs() == {(f"{n}b", f"{n}"): "jaccard" for n in range(12)}
        assert len(crawl.stage("originals")._key_owner._directory) < 20 * 156 / 3 * 0.8
