"""Short ways to crawl and rank on the harness."""

import json

from sketchstream.ranks.queries import whole_generation
from sketchstream.ranks.ranker.job import Ranker

#: Seconds, a little before the harness's clock.
EPOCH = 1_797_700_000


def url(name):
    return f"https://a.example/{name}"


def page(name, links=(), at=0, **fields):
    return {"url": url(name), "ts": EPOCH + at, "links": [url(each) for each in links], **fields}


def urls_of(links):
    return {url(name): {url(target) for target in targets} for name, targets in links.items()}


async def rank(harness, ranker=None):
    """One round, in a thread, and all that follows from it. True if it made a generation."""
    await harness.finish()
    ranked = await (ranker or Ranker(harness.cluster)).rank_if_changed(final=True)
    await harness.finish()
    return ranked


async def served(harness):
    return [json.loads(line) async for line in whole_generation(harness.cluster)]


def sites(draw, count, pages):
    """Links by name, for sites that link only within themselves, and the first far more."""
    return {
        f"{site}/{number}": [
            f"{site}/{target}"
            for target in draw.sample(range(pages), 3 if site else 12)
            if target != number
        ]
        for site in range(count)
        for number in range(pages)
    }


class SentBytes:
    """The harness's cluster of the moment, counting what is sent to its shards."""

    def __init__(self, harness):
        self._harness = harness
        self._count = 0

    def __getattr__(self, name):
        return getattr(self._harness.cluster, name)

    async def send(self, keyed_batches):
        self._count += sum(len(each.payload) for each in keyed_batches)
        await self._harness.cluster.send(keyed_batches)

    def take(self):
        count = self._count
        self._count = 0
        return count
