"""The state as a Faust table, which keeps a RocksDB for each partition. Entries change only by
checkpoints, never by `__setitem__`, which would let the store lead the changelog."""

import functools
from pathlib import Path
from typing import Any

from faust.stores.rocksdb import RocksDBOptions
from faust.types import TP
from rocksdict import Options

from sketchstream.runtime.kafka import internals
from sketchstream.runtime.kafka.shards.local_store import Changelog, LocalStore
from sketchstream.runtime.state_store import rocks_options
from sketchstream.streams.sizes import MIB

_WRITE_BUFFER_BYTES = 2 * MIB


class _SharedOptions(RocksDBOptions):
    """All partitions share one small block cache, where Faust would give each 2 GiB."""

    def as_options(self) -> Options:
        return self._options

    @functools.cached_property
    def _options(self) -> Options:
        return rocks_options(_WRITE_BUFFER_BYTES)


class StateTable(internals.Table):
    """Every stage's entries, as bytes. A partition of it is a shard."""

    #: Set before the app starts.
    changelog: Changelog
    scratch: Path

    def __post_init__(self) -> None:
        self._partitions: dict[int, LocalStore] = {}

    def new_store(self) -> internals.RocksStore:
        store = internals.RocksStore("rocksdb://", self.app, self)
        store.rocksdb_options = _SharedOptions()
        return store

    def partition(self, index: int) -> LocalStore:
        if index not in self._partitions:
            rocks: Any = self.data
            store = LocalStore(rocks, index, self.changelog, self.scratch / str(index))
            self._partitions[index] = store
            if store.path.exists():
                store.prepare()
        return self._partitions[index]

    def persisted_offset(self, tp: TP) -> int:
        return self.partition(tp.partition).end - 1

    async def on_rebalance(self, *_: Any, **__: Any) -> None:
        """Each partition's owner opens its store, and mends it if need be."""
