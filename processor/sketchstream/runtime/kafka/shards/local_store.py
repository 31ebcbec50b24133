"""One partition's copy of the changelog, in RocksDB. It may trail the changelog, never lead it."""

import contextlib
import gc
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path

import msgspec
from rocksdict import WriteBatch, WriteOptions

from sketchstream.errors import SketchstreamError
from sketchstream.runtime.kafka.client.topics import TOMBSTONE_LIFE_MS
from sketchstream.runtime.kafka.internals import RocksStore
from sketchstream.runtime.state_store import Changes, RocksStateStore, stored_bytes
from sketchstream.streams import wall_clock

log = logging.getLogger(__name__)

VERSION = 1
POSITION_KEY = b"_kafka/mark"


class ChangelogPosition(msgspec.Struct):
    """What the store is a copy of. It is local, and written with the entries that it covers."""

    version: int
    changelog_id: str
    #: The first changelog offset that the store may lack.
    end: int
    written_ms: int


class DamagedStoreError(SketchstreamError):
    """The local copy is corrupt. The changelog can rebuild it."""


class LocalStore:
    """It stays open when its partition moves away, and is a head start if that comes back."""

    def __init__(self, store: RocksStore, partition: int, changelog_id: str, scratch: Path) -> None:
        self._store, self._partition, self._changelog_id = store, partition, changelog_id
        self.path = store.partition_path(partition)
        self.scratch = scratch
        self.end = 0
        self.damage: str | None = None

    def prepare(self) -> None:
        """Open the store, and start it afresh if reading on from its changelog position would go
        wrong."""
        try:
            reason = self.damage or self._read_position()
        except (SketchstreamError, msgspec.DecodeError) as error:
            reason = str(error)
        if reason:
            self.wipe(reason)

    def wipe(self, reason: str) -> None:
        log.warning("Rebuilding %s from the changelog: %s", self.path, reason)
        if (database := self._store.open_databases().pop(self._partition, None)) is not None:
            with contextlib.suppress(Exception):
                database.close()
        gc.collect()  # A forgotten iterator would hold the database's lock.
        for folder in (self.path, self.scratch):
            shutil.rmtree(folder, ignore_errors=True)
        self.end, self.damage = 0, None

    def get(self, key: bytes) -> bytes | None:
        try:
            return self._entries().get(key)
        except Exception as error:  # rocksdict raises no narrower type
            raise self._explained(error) from None

    def scan(self, prefix: bytes, start: bytes) -> Iterator[tuple[bytes, bytes]]:
        try:
            yield from self._entries().scan(prefix, start)
        except Exception as error:
            raise self._explained(error) from None

    def write(self, changes: Changes, end: int, *, wait: bool) -> bool:
        """Committed changes, after which the store holds all before the offset `end`.

        RocksDB holds a write back while its disk is behind, for seconds and with the GIL. Without
        `wait`, nothing is written then, and this returns False.
        """
        batch = WriteBatch(raw_mode=True)
        for key, value in changes.items():
            if value is None:
                batch.delete(key)
            else:
                batch.put(key, value)
        position = ChangelogPosition(VERSION, self._changelog_id, end, wall_clock.now_ms())
        batch.put(POSITION_KEY, msgspec.json.encode(position))
        options = WriteOptions()
        options.no_slowdown = not wait
        try:
            self._store.database(self._partition).write(batch, options)
        except Exception as error:
            if "Write stall" in str(error):
                return False
            raise self._explained(error) from None
        self.end = end
        return True

    def size(self) -> int:
        database = self._store.open_databases().get(self._partition)
        return 0 if database is None else stored_bytes(database)

    def _entries(self) -> RocksStateStore:
        return RocksStateStore(self._store.database(self._partition))

    def _read_position(self) -> str | None:
        stored = self.get(POSITION_KEY)
        if stored is None:
            self.end = 0
            return "it has no mark" if next(self.scan(b"", b""), None) else None
        position = msgspec.json.decode(stored, type=ChangelogPosition)
        self.end = position.end
        if position.version != VERSION:
            return f"it has format version {position.version}"
        if position.changelog_id != self._changelog_id:
            return "it is a copy of another changelog"
        if wall_clock.now_ms() - position.written_ms > TOMBSTONE_LIFE_MS // 2:
            return "the changelog may have forgotten deletions since it was written"
        return None

    def _explained(self, error: Exception) -> SketchstreamError:
        if "Corruption" in str(error):
            self.damage = str(error)
            return DamagedStoreError(f"{self.path} is damaged: {error}")
        return SketchstreamError(
            f"cannot use the local store {self.path}: {error}. All that was committed is in "
            "Kafka: mend the disk, or give another --state, and start the worker again"
        )
