"""The state as a Faust table. Faust assigns its partitions and drives their recovery; entries
change only by checkpoints, never by `__setitem__`, which would let the store lead the changelog."""

import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from faust.stores.rocksdb import RocksDBOptions
from faust.types import TP, EventT
from rocksdict import Options

from sketchstream.runtime.kafka import internals
from sketchstream.runtime.kafka.fetch.feed import Fetch
from sketchstream.runtime.kafka.shards.local_store import LocalStore
from sketchstream.runtime.state_store import rocks_options

_WRITE_BUFFER_BYTES = 2 * 2**20


class _SharedOptions(RocksDBOptions):
    """All partitions share one small block cache, where Faust would give each 2 GiB."""

    def as_options(self) -> Options:
        return self._options

    @functools.cached_property
    def _options(self) -> Options:
        return rocks_options(_WRITE_BUFFER_BYTES)


class StateTable(internals.Table):
    #: Set before the app starts.
    changelog_id: str
    scratch: Path
    on_restore: Callable[[Fetch], None]

    def __post_init__(self) -> None:
        self._partitions: dict[int, LocalStore] = {}

    def new_store(self) -> internals.RocksStore:
        store = internals.RocksStore("rocksdb://", self.app, self)
        store.rocksdb_options = _SharedOptions()
        return store

    def partition(self, index: int) -> LocalStore:
        if index not in self._partitions:
            store: Any = self.data
            scratch = self.scratch / str(index)
            self._partitions[index] = LocalStore(store, index, self.changelog_id, scratch)
        return self._partitions[index]

    def persisted_offset(self, tp: TP) -> int:
        return self.partition(tp.partition).end - 1

    def apply_changelog_batch(self, batch: Iterable[EventT[Any]]) -> None:
        for event in batch:
            fetch: Any = event.value
            self.on_restore(fetch)

    async def on_rebalance(self, *_: Any, **__: Any) -> None:
        """Each partition's owner opens its store, and mends it if need be."""
