"""A shard's distinct contents: their samples in the store, and their band index in memory."""

from collections import OrderedDict
from collections.abc import Iterator

import msgspec

from sketchstream.dedup.records import MAX_PAIRS, Content, Holder, Record
from sketchstream.dedup.signing import measure_of
from sketchstream.streams.contract import StageContext
from sketchstream_core.similarity.band_index import BandIndex
from sketchstream_core.similarity.index import MAX_CANDIDATES

_ORIGINALS, _BLOCKS = b"o", b"b"
_SLOTS_A_BLOCK = 32
#: Verification stops at this many matches, which bounds the work in a crowd of near-copies.
MAX_MATCHES = 2 * MAX_PAIRS
_CACHE_BYTES = 16 * 2**20
#: What a cached entry takes beside its sample and URL.
_ENTRY_BYTES = 500


class Original(Record):
    """A content, and the first of the pages that have it."""

    first: Holder
    term: int
    #: In the band index; 0 for a content that is matched only by its fingerprint.
    slot: int
    sample: bytes


_encode, _decode = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder(Original).decode


class Catalog:
    def __init__(self, context: StageContext) -> None:
        self._store = context.store
        self._measure = measure_of(context.config.dedup)
        self._index = BandIndex(self._measure.banding.bands, self._measure.tolerance)
        for _, block in self._store.scan(_BLOCKS):
            self._index.load(block)
        self._changed_blocks: set[int] = set()
        #: Near-copies come in crowds, and each has much the same candidates as the last.
        self._recent: OrderedDict[bytes, Original] = OrderedDict()
        self._recent_bytes = 0

    def __len__(self) -> int:
        return len(self._index)

    def get(self, fingerprint: bytes) -> Original | None:
        if original := self._recent.get(fingerprint):
            self._recent.move_to_end(fingerprint)
            return original
        stored = self._store.get(_ORIGINALS + fingerprint)
        if stored is None:
            return None
        original = self._recent[fingerprint] = _decode(stored)
        self._recent_bytes += _size(original)
        while self._recent_bytes > _CACHE_BYTES:
            self._forget(next(iter(self._recent)))
        return original

    def add(self, content: Content, first: Holder, term: int) -> None:
        slot = self._index.add(content.fingerprint, content.code) if content.code else 0
        self._touch(slot)
        self.put(content.fingerprint, Original(first, term, slot, content.sample))

    def put(self, fingerprint: bytes, original: Original) -> None:
        self._forget(fingerprint)
        self._store.put(_ORIGINALS + fingerprint, _encode(original))

    def remove(self, fingerprint: bytes, original: Original) -> None:
        self._forget(fingerprint)
        self._store.delete(_ORIGINALS + fingerprint)
        if original.slot:
            self._index.remove(original.slot)
            self._touch(original.slot)

    def content(self, fingerprint: bytes, original: Original) -> Content:
        code = self._index.code(original.slot) if original.slot else b""
        return Content(fingerprint, code, original.sample)

    def has_candidates(self, code: bytes) -> bool:
        return bool(self._index.candidates(code, 1))

    def matches(self, content: Content) -> list[tuple[bytes, Original, float]]:
        """The other contents that are verified to be similar, with their fingerprints."""
        found: list[tuple[bytes, Original, float]] = []
        candidates = self._index.candidates(content.code, MAX_CANDIDATES) if content.code else ()
        for fingerprint in candidates:
            if fingerprint != content.fingerprint and (original := self.get(fingerprint)):
                similarity = self._measure.similarity(content.sample, original.sample)
                if similarity >= self._measure.threshold:
                    found.append((fingerprint, original, round(similarity, 6)))
                    if len(found) == MAX_MATCHES:
                        break
        return found

    def flush(self) -> Iterator[None]:
        while self._changed_blocks:
            block = self._changed_blocks.pop()
            first = 1 + block * _SLOTS_A_BLOCK
            rows = self._index.dump(first, first + _SLOTS_A_BLOCK)
            self._store.put(_BLOCKS + block.to_bytes(4), rows)
            if len(self._changed_blocks) % 1024 == 1023:
                yield

    def _forget(self, fingerprint: bytes) -> None:
        if original := self._recent.pop(fingerprint, None):
            self._recent_bytes -= _size(original)

    def _touch(self, slot: int) -> None:
        if slot:
            self._changed_blocks.add((slot - 1) // _SLOTS_A_BLOCK)


def _size(original: Original) -> int:
    return len(original.sample) + len(original.first.url) + _ENTRY_BYTES
