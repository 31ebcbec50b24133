"""Parses and signs each page once, for the duplicate index, the link graph and search."""

import msgspec
import numpy as np

from sketchstream.config import Config
from sketchstream.inputs.batches import Batch, PageBatch
from sketchstream.stages.contract import Parcel, Router, shard_of
from sketchstream.stages.links.router import route_links
from sketchstream.stages.pages.parsing import parse
from sketchstream.stages.pages.records import LEDGER, Fetch
from sketchstream.stages.pages.signing import Signer


def router_for(config: Config, stream: str, shards: int) -> Router | None:
    if config.streams[stream].kind != "pages":
        return None
    sign, max_links = Signer(config.dedup), config.limits.links_per_page
    search = config.search.enabled

    def route(batch: Batch) -> list[Parcel]:
        assert isinstance(batch, PageBatch)
        pages = [parse(page, max_links, anchor_text=search) for page in batch.pages]
        by_shard: dict[int, tuple[list[int], list[Fetch]]] = {}
        for row, page in enumerate(pages):
            # A redirect that only drops a tracking parameter says nothing of the page itself.
            if page.redirect == page.url:
                continue
            standing, content = sign(page)
            rows, fetches = by_shard.setdefault(shard_of(page.url.encode(), shards), ([], []))
            rows.append(row)
            fetches.append(Fetch(page.url, page.stamp, standing, page.title, content))
        parcels = [
            Parcel(LEDGER, shard, msgspec.msgpack.encode(fetches), np.take(batch.records, rows))
            for shard, (rows, fetches) in by_shard.items()
        ]
        return parcels + route_links(pages, batch.records, shards, config)

    return route
