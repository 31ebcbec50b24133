"""The pairs that stand depend on the fetches alone: not on their order, the shards or crashes."""

import random
from collections import defaultdict

import pytest

from sketchstream.runtime.repartition import RepartitionRecord
from sketchstream.runtime.shard import Shard
from tests.support.pages import SITE, Crawl, fetch
from tests.support.similarity import (
    distinct,
    edited,
    essay,
    f1,
    licences,
    standing_pairs,
    true_pairs,
)

TEXTS = [edited(essay(base), edit, edits=edit) for base in range(3) for edit in range(5)]


def expected_pairs(fetches):
    since, texts = {}, {}
    for each in sorted(fetches, key=lambda each: each["ts"]):
        name = each["url"].removeprefix(SITE)
        if texts.get(name) != each["text"]:
            since[name], texts[name] = each["ts"], each["text"]
    firsts, pairs = {}, {}
    for name in sorted(since, key=since.get):
        if texts[name] and (first := firsts.setdefault(texts[name], name)) != name:
            pairs[name, first] = "exact"
    for pair in true_pairs({name: text for text, name in firsts.items()}):
        pairs[tuple(sorted(pair, key=since.get, reverse=True))] = "jaccard"
    return pairs


def random_fetches(draw):
    habits = {f"p{at}": [*draw.sample(TEXTS, 2) * 4, None] for at in range(30)}
    names = draw.sample(list(habits) * 6, 130)
    texts = [draw.choice(habits[name]) for name in names]
    return [
        fetch(name, text, second, status=200 if text else 404)
        for second, (name, text) in enumerate(zip(names, texts, strict=True))
    ]


class SlowMail:
    """Holds back what shards send each other, keeping only the order between each two."""

    def __init__(self, monkeypatch):
        self._queues = defaultdict(list)
        take = Shard.take_checkpoint

        def take_and_hold(shard):
            checkpoint = take(shard)
            for receiver, repartition_record in checkpoint.repartition_records:
                self._queues[shard._outbox._shard, receiver].append(repartition_record.encode())
            checkpoint.repartition_records.clear()
            return checkpoint

        monkeypatch.setattr(Shard, "take_checkpoint", take_and_hold)

    async def deliver_one(self, crawl, draw):
        waiting = [route for route, queue in self._queues.items() if queue]
        if waiting:
            route = draw.choice(waiting)
            await crawl.cluster.deliver(
                route[1], RepartitionRecord.decode(self._queues[route].pop(0))
            )
        await crawl.settle()
        return any(self._queues.values())


@pytest.mark.parametrize("seed", range(12))
async def test_any_order_any_delays_and_any_crashes_leave_the_same_pairs(
    tmp_path, monkeypatch, seed
):
    draw, mail = random.Random(seed), SlowMail(monkeypatch)
    fetches = random_fetches(draw)
    draw.shuffle(fetches)
    async with Crawl(tmp_path, shards=1 + seed % 4) as crawl:
        for first in range(0, len(fetches), step := draw.choice([2, 5, 20])):
            await crawl.feed("pages", fetches[first : first + step], first_offset=first)
            if draw.random() < 0.1:
                crawl.crash()
                await crawl.feed("pages", fetches[first : first + step], first_offset=first)
            for _ in range(draw.randint(1, 6)):
                await mail.deliver_one(crawl, draw)
        while await mail.deliver_one(crawl, draw):
            pass
        assert crawl.pairs() == expected_pairs(fetches)
        assert crawl.cluster.status().gauges["pages_pairs"] == len(crawl.pairs()) > 10


async def test_removing_every_page_leaves_only_the_record_of_its_removal(crawl):
    await crawl.post(*random_fetches(random.Random(0)))
    await crawl.post(*(fetch(f"p{at}", status=410) for at in range(30)))
    assert crawl.pairs() == {}
    for shard in crawl.cluster.owned():
        for stage, lasting in (("pages", b"pt"), ("originals", b"bt")):
            entries = crawl.stage(stage, shard).context.store.scan(b"")
            assert {key[0] for key, _ in entries} == set(lasting)


@pytest.fixture(scope="module")
def licence_texts():
    texts = distinct(licences())
    return texts, true_pairs(texts)


async def test_the_licence_texts_give_the_pairs_of_exact_jaccard(crawl, licence_texts):
    texts, expected = licence_texts
    assert (len(texts), len(expected)) == (770, 217)
    await crawl.post(*({"url": url, "text": text} for url, text in texts.items()))
    found = {
        frozenset(pair): record["similarity"]
        for pair, record in standing_pairs(crawl.records("duplicates")).items()
    }
    assert f1(found, expected) >= 0.98
    assert found == pytest.approx({pair: expected[pair] for pair in found}, abs=0.005)
