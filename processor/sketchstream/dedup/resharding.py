"""Moves pages, contents and pairs to another number of shards. No pair is looked for again."""

from collections.abc import Iterator

from sketchstream.dedup.content_stage import last_term, save_last_term
from sketchstream.dedup.copies import move_copies
from sketchstream.dedup.lsh_store import LshStore
from sketchstream.dedup.records import CONTENT_STAGE, URL_STAGE
from sketchstream.dedup.url_stage import UrlStage
from sketchstream.streams.contract import Resharding, Store, shard_of
from sketchstream.streams.sizes import every


def reshard(shards: Resharding) -> Iterator[None]:
    yield from every(_move_pages(shards))
    yield from every(_move_contents(shards))


def _move_pages(shards: Resharding) -> Iterator[None]:
    new = [UrlStage(contexts[URL_STAGE]) for contexts in shards.new]
    for contexts in shards.old:
        yield from UrlStage(contexts[URL_STAGE]).move_to(new)
    for stage in new:
        yield from stage.flush()


def _move_contents(shards: Resharding) -> Iterator[None]:
    old = [contexts[CONTENT_STAGE] for contexts in shards.old]
    new = [contexts[CONTENT_STAGE] for contexts in shards.new]
    indexes = [LshStore(context) for context in new]

    def store_of(fingerprint: bytes) -> Store:
        return new[shard_of(fingerprint, len(new))].store

    for context in old:
        for content, indexed in LshStore(context).all_contents():
            index = indexes[shard_of(content.fingerprint, len(new))]
            index.add(content, indexed.first, indexed.term)
            yield
        yield from move_copies(context.store, store_of)
    # Terms must go on rising, and each shard's must leave its own number as their remainder.
    latest = max(last_term(context.store) or 0 for context in old)
    for context, index in zip(new, indexes, strict=True):
        save_last_term(context.store, latest - latest % len(new) + context.shard)
        yield from index.flush()
