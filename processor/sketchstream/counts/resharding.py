"""Moves counts to another number of shards. Sketches merge without loss, so no answer changes."""

from collections.abc import Iterator, Sequence

import numpy as np

from sketchstream.counts import router, totals
from sketchstream.counts.counter import Extent, MetricCounter
from sketchstream.counts.window_store import Horizon
from sketchstream.streams.contract import Resharding, shards_of
from sketchstream_core.windows.caching_store import CachingStore


def reshard(shards: Resharding) -> Iterator[None]:
    """Every count that has moved is published again, so the new result topic has them all."""
    for name, metric in shards.old[0][router.STAGE].config.metrics.items():
        old, new = (
            [
                MetricCounter(
                    name, metric, at[router.STAGE], CachingStore(at[router.STAGE].store, 0)
                )
                for at in side
            ]
            for side in (shards.old, shards.new)
        )
        extents = _shared_out([counter.extent for counter in old], len(new))
        kept_from = extents[0].horizon.kept_from
        home = shards.new[totals.home_of(name, len(new))][totals.STAGE]
        has_total = len(new) > 1 and not new[0].is_breakdown
        total = [totals.Total(name, metric, home).window_store] if has_total else []
        for index, counter in enumerate(old):
            for window, cells in counter.keyed.retained_cells(kept_from):
                owners = shards_of(cells.keys.hashes()[0], len(new))
                for owner in np.unique(owners).tolist():
                    its = cells.take(np.flatnonzero(owners == owner))
                    yield from new[owner].keyed.restore(window, its)
            for window, cells in counter.whole.retained_cells(kept_from):
                for window_store in (new[index % len(new)].whole, *total):
                    yield from window_store.restore(window, cells)
        for window_store in (*total, *(each for at in new for each in (at.keyed, at.whole))):
            yield from window_store.write_all()
        for counter, extent in zip(new, extents, strict=True):
            counter.extent = extent
            yield from (None for _ in counter.flush())


def _shared_out(old: Sequence[Extent], shards: int) -> list[Extent]:
    """Their tallies are only ever summed. `unkeyed` also marks a shard's answers as incomplete."""
    kept_from = {
        window: max(each.horizon.kept_from[window] for each in old)
        for window in old[0].horizon.kept_from
    }
    horizon = Horizon(min(each.horizon.closed for each in old), kept_from)
    first = min((each.first for each in old if each.first), default=0)
    end = max(each.end for each in old)
    share, rest = divmod(sum(each.unkeyed for each in old), shards)
    new = [Extent(horizon, first, end, unkeyed=share + (at < rest)) for at in range(shards)]
    for each in old:
        new[0].events += each.events
        new[0].late += each.late
        for window, events in each.late_by_window.items():
            new[0].late_by_window[window] = new[0].late_by_window.get(window, 0) + events
    return new
