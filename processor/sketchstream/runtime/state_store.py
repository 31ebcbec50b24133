"""A shard's durable entries, and the buffer that holds changes back until they commit."""

import bisect
import functools
import heapq
from collections.abc import Iterator
from typing import Protocol

from rocksdict import BlockBasedOptions, Cache, DBCompressionType, Options, Rdict, WriteBatch

Changes = dict[bytes, bytes | None]


class StateStore(Protocol):
    """What the last checkpoint left."""

    def get(self, key: bytes) -> bytes | None: ...

    def scan(self, prefix: bytes, start: bytes) -> Iterator[tuple[bytes, bytes]]:
        """Entries under a prefix, in key order, from the first key at or after `start`."""


class RocksStateStore:
    """The entries of a RocksDB opened in raw mode."""

    def __init__(self, database: Rdict) -> None:
        self._database = database

    def get(self, key: bytes) -> bytes | None:
        value: bytes | None = self._database.get(key)
        return value

    def scan(self, prefix: bytes, start: bytes) -> Iterator[tuple[bytes, bytes]]:
        cursor = self._database.iter()
        cursor.seek(max(prefix, start))
        while cursor.valid() and (key := cursor.key()).startswith(prefix):
            yield key, cursor.value()
            cursor.next()
        # A damaged block ends an iteration as quietly as the last key does.
        cursor.status()


@functools.cache
def _block_cache() -> Cache:
    """One for the process, however many shards it owns."""
    return Cache(32 * 2**20)


def rocks_options(write_buffer_bytes: int) -> Options:
    table = BlockBasedOptions()
    table.set_block_cache(_block_cache())
    table.set_bloom_filter(10, False)
    options = Options(raw_mode=True)
    options.create_if_missing(True)
    options.set_block_based_table_factory(table)
    options.set_write_buffer_size(write_buffer_bytes)
    options.set_compression_type(DBCompressionType.lz4())
    # Large values stay out of compaction, which would otherwise rewrite them at every level.
    options.set_enable_blob_files(True)
    options.set_min_blob_size(2048)
    options.set_enable_blob_gc(True)
    options.set_max_open_files(200)
    options.set_keep_log_file_num(2)
    return options


def write_batch(*sections: tuple[bytes, Changes]) -> WriteBatch:
    """One atomic write of some changes, each set of them under a prefix."""
    batch = WriteBatch(raw_mode=True)
    for prefix, changes in sections:
        for key, value in changes.items():
            if value is None:
                batch.delete(prefix + key)
            else:
                batch.put(prefix + key, value)
    return batch


def stored_bytes(database: Rdict) -> int:
    sizes = ("total-sst-files-size", "total-blob-file-size", "cur-size-all-mem-tables")
    return sum(database.property_int_value(f"rocksdb.{name}") or 0 for name in sizes)


class _Layer:
    """Changes that can be read in key order. Sorting waits until somebody scans."""

    def __init__(self) -> None:
        self.changes: Changes = {}
        self._sorted: list[bytes] = []
        self._unsorted: list[bytes] = []

    def set(self, key: bytes, value: bytes | None) -> None:
        if key not in self.changes:
            self._unsorted.append(key)
        self.changes[key] = value

    def keys(self, prefix: bytes, start: bytes) -> list[bytes]:
        if len(self._unsorted) > 64:
            self._sorted = sorted(self._sorted + self._unsorted)
        else:
            for key in self._unsorted:
                bisect.insort(self._sorted, key)
        self._unsorted.clear()
        first = bisect.bisect_left(self._sorted, max(prefix, start))
        end = bisect.bisect_right(self._sorted, prefix, first, key=lambda key: key[: len(prefix)])
        return self._sorted[first:end]


class BufferedStore:
    """One stage's entries: its own changes first, then those being committed, then the disk."""

    def __init__(self, entries: StateStore, stage: str) -> None:
        self._entries = entries
        self._namespace = f"{stage}/".encode()
        self._open = _Layer()
        self._committing = _Layer()
        self.size = 0

    def get(self, key: bytes) -> bytes | None:
        key = self._namespace + key
        if key in self._open.changes:
            return self._open.changes[key]
        if key in self._committing.changes:
            return self._committing.changes[key]
        return self._entries.get(key)

    def put(self, key: bytes, value: bytes) -> None:
        self._open.set(self._namespace + key, value)
        self.size += len(key) + len(value)

    def delete(self, key: bytes) -> None:
        self._open.set(self._namespace + key, None)
        self.size += len(key)

    def scan(self, prefix: bytes, start: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        prefix = self._namespace + prefix
        start = self._namespace + start
        layers = (self._open, self._committing)
        changed = heapq.merge(*(layer.keys(prefix, start) for layer in layers))
        stored = self._entries.scan(prefix, start)
        previous = None
        merged = heapq.merge(((key, None) for key in changed), stored, key=lambda entry: entry[0])
        for key, value in merged:
            if key != previous:
                previous = key
                latest = self._committing.changes.get(key, value)
                if (latest := self._open.changes.get(key, latest)) is not None:
                    yield key[len(self._namespace) :], latest

    def take(self) -> Changes:
        """The changes for a checkpoint. They stay readable here until `committed`."""
        self._committing = self._open
        self._open = _Layer()
        self.size = 0
        return self._committing.changes

    def committed(self) -> None:
        self._committing = _Layer()
