"""A value that is too large for one changelog record is stored as several entries.

Its own key holds `_MARKER`. Under the key's digest, one entry has the number of parts, and others
have the parts. The local store copies those entries as they are.
"""

import hashlib
from collections.abc import Iterator

from sketchstream.errors import SketchstreamError
from sketchstream.runtime.kafka.client.topics import RECORD_BYTES
from sketchstream.runtime.state_store import Changes, StateStore

_MARKER = b"\xffsketchstream-split-value-1"
_COUNTS = b"_kafka/split/"
_PARTS = b"_kafka/part/"


class WholeValues:
    """A store's entries, with the split values joined."""

    def __init__(self, store: StateStore) -> None:
        self._store = store
        self._counts = {
            key.removeprefix(_COUNTS): int(count) for key, count in store.scan(_COUNTS, b"")
        }

    def get(self, key: bytes) -> bytes | None:
        value = self._store.get(key)
        return self._joined(key) if value == _MARKER else value

    def scan(self, prefix: bytes, start: bytes) -> Iterator[tuple[bytes, bytes]]:
        for key, value in self._store.scan(prefix, start):
            yield key, self._joined(key) if value == _MARKER else value

    def split(self, changes: Changes) -> Changes:
        """The changes as they are to be stored. Parts that are no longer needed are deleted."""
        stored = dict(changes)
        for key, value in changes.items():
            if value and (len(key) + len(value) > RECORD_BYTES or value == _MARKER):
                starts = range(0, len(value), RECORD_BYTES)
                stored[key] = _MARKER
                stored |= self._replace_parts(key, [value[at : at + RECORD_BYTES] for at in starts])
            elif self._counts and _digest(key) in self._counts:
                stored |= self._replace_parts(key, [])
        return stored

    def _replace_parts(self, key: bytes, parts: list[bytes]) -> Changes:
        digest = _digest(key)
        changes: Changes = {
            _part_key(digest, index): None for index in range(self._counts.pop(digest, 0))
        }
        changes |= {_part_key(digest, index): part for index, part in enumerate(parts)}
        changes[_COUNTS + digest] = b"%d" % len(parts) if parts else None
        if parts:
            self._counts[digest] = len(parts)
        return changes

    def _joined(self, key: bytes) -> bytes:
        parts = [part for _, part in self._store.scan(_PARTS + _digest(key), b"")]
        if not parts:
            raise SketchstreamError(f"the parts of the stored value {key!r:.80} are missing")
        return b"".join(parts)


def _digest(key: bytes) -> bytes:
    return hashlib.blake2b(key, digest_size=16).digest()


def _part_key(digest: bytes, index: int) -> bytes:
    return _PARTS + digest + index.to_bytes(4)
