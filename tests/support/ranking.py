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
