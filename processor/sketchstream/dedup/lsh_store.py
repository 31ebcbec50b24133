"""A shard's distinct contents: their samples in the store, and their band index in memory."""

from collections import OrderedDict
from collections.abc import Iterator
from itertools import count, islice

import msgspec

from sketchstream.dedup.records import MAX_PAIRS, Content, PageRef, Record
from sketchstream.dedup.signing import measure_of
from sketchstream.streams.contract import StageContext
from sketchstream_core.arrays import U32
from sketchstream_core.similarity.band_index import BandIndex
from sketchstream_core.similarity.index import MAX_CANDIDATES
from sketchstream_core.similarity.measures import Jaccard, Likeness

_CONTENTS = b"o"
_BLOCKS = b"b"
#: Followed by the `canonical` of a content's first page, and the fingerprint.
_BY_CANONICAL = b"k"
#: A page that names another as canonical is paired with it if this share of its text is there.
_BORNE_OUT = 0.9
#: Some sites name their home page as canonical on every page.
_MAX_WITH_ONE_CANONICAL = 16
_SLOTS_A_BLOCK = 32
#: Verification stops at this many matches, which bounds the work in a crowd of near-copies.
MAX_MATCHES = 2 * MAX_PAIRS
_CACHE_BYTES = 16 * 2**20
#: What a cached entry takes beside its sample and URL.
_ENTRY_BYTES = 500


class IndexedContent(Record):
    """A content, and the first of the pages that have it."""

    first: PageRef
    term: int
    #: In the band index; 0 for a content that is matched only by its fingerprint.
    slot: int
    sample: bytes


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(IndexedContent).decode


class LshStore:
    """Contents by fingerprint, and the index that finds those like a given one."""

    def __init__(self, context: StageContext) -> None:
        self._store = context.store
        self._measure = measure_of(context.config.dedup)
        self.bands = self._measure.banding.bands
        self._index = BandIndex(self.bands, self._measure.tolerance)
        for _, block in self._store.scan(_BLOCKS):
            self._index.load(block)
        self._changed_blocks: set[int] = set()
        #: Near-copies come in crowds, and each has much the same candidates as the last.
        self._recent: OrderedDict[bytes, IndexedContent] = OrderedDict()
        self._recent_bytes = 0

    def __len__(self) -> int:
        return len(self._index)

    def get(self, fingerprint: bytes) -> IndexedContent | None:
        if indexed := self._recent.get(fingerprint):
            self._recent.move_to_end(fingerprint)
            return indexed
        stored = self._store.get(_CONTENTS + fingerprint)
        if stored is None:
            return None
        indexed = self._recent[fingerprint] = _decode(stored)
        self._recent_bytes += _size(indexed)
        while self._recent_bytes > _CACHE_BYTES:
            self._forget(next(iter(self._recent)))
        return indexed

    def add(self, content: Content, first: PageRef, term: int) -> int:
        """Returns its slot."""
        slot = self._index.add(content.fingerprint, content.code) if content.code else 0
        self._touch(slot)
        self._put(content.fingerprint, IndexedContent(first, term, slot, content.sample))
        return slot

    def change_first(
        self, fingerprint: bytes, old: IndexedContent, first: PageRef, term: int
    ) -> IndexedContent:
        self._drop_canonical(fingerprint, old)
        new = IndexedContent(first, term, old.slot, old.sample)
        self._put(fingerprint, new)
        return new

    def remove(self, fingerprint: bytes, indexed: IndexedContent) -> None:
        self._forget(fingerprint)
        self._store.delete(_CONTENTS + fingerprint)
        self._drop_canonical(fingerprint, indexed)
        if indexed.slot:
            self._index.remove(indexed.slot)
            self._touch(indexed.slot)

    def content(self, fingerprint: bytes, indexed: IndexedContent) -> Content:
        code = self._index.code(indexed.slot) if indexed.slot else b""
        return Content(fingerprint, code, indexed.sample)

    def fingerprint_in(self, slot: int) -> bytes | None:
        return self._index.label(slot)

    def all_contents(self) -> Iterator[tuple[Content, IndexedContent]]:
        for key, stored in self._store.scan(_CONTENTS):
            indexed = _decode(stored)
            yield self.content(key[len(_CONTENTS) :], indexed), indexed

    def all_band_keys(self, at_once: int) -> Iterator[U32]:
        """A row for each content. The store may change between steps."""
        for first in count(1, at_once):
            if (keys := self._index.band_keys(first, at_once)) is None:
                return
            yield keys

    def all_canonicals(self, at_once: int) -> Iterator[list[bytes]]:
        """Each begins with the `canonical` of a first page. The store may change between steps."""
        start = b""
        while keys := [key for key, _ in islice(self._store.scan(_BY_CANONICAL, start), at_once)]:
            start = keys[-1] + b"\0"
            yield [key[len(_BY_CANONICAL) :] for key in keys]

    def has_candidates(self, code: bytes, canonical: bytes) -> bool:
        return bool(self._index.candidates(code, 1) or self._with_canonical(canonical))

    def matches(
        self, content: Content, page: PageRef
    ) -> list[tuple[bytes, IndexedContent, Likeness]]:
        """The other contents that are verified to be like a page's, with their fingerprints."""
        found: list[tuple[bytes, IndexedContent, Likeness]] = []
        if not content.code:
            return found
        candidates = self._index.candidates(content.code, MAX_CANDIDATES)
        for fingerprint in dict.fromkeys(self._with_canonical(page.canonical) + candidates):
            indexed = fingerprint != content.fingerprint and self.get(fingerprint)
            if indexed and (likeness := self._match(content, page, indexed)):
                rounded = Likeness(round(likeness.similarity, 6), likeness.part)
                found.append((fingerprint, indexed, rounded))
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

    def _put(self, fingerprint: bytes, indexed: IndexedContent) -> None:
        self._forget(fingerprint)
        self._store.put(_CONTENTS + fingerprint, _encode(indexed))
        if indexed.first.canonical and indexed.slot:
            self._store.put(_BY_CANONICAL + indexed.first.canonical + fingerprint, b"1")

    def _with_canonical(self, canonical: bytes) -> list[bytes]:
        if not canonical:
            return []
        prefix = _BY_CANONICAL + canonical
        stored = islice(self._store.scan(prefix), _MAX_WITH_ONE_CANONICAL)
        return [key[len(prefix) :] for key, _ in stored]

    def _drop_canonical(self, fingerprint: bytes, indexed: IndexedContent) -> None:
        if indexed.first.canonical and indexed.slot:
            self._store.delete(_BY_CANONICAL + indexed.first.canonical + fingerprint)

    def _match(self, content: Content, page: PageRef, held: IndexedContent) -> Likeness | None:
        if likeness := self._measure.match(content.sample, held.sample):
            return likeness
        is_related = page.canonical and page.canonical == held.first.canonical
        if not (is_related and isinstance(self._measure, Jaccard)):
            return None
        likeness = self._measure.match_part(content.sample, held.sample, _BORNE_OUT)
        part = page if likeness and likeness.part == "first" else held.first
        return likeness if part.names_another else None

    def _forget(self, fingerprint: bytes) -> None:
        if indexed := self._recent.pop(fingerprint, None):
            self._recent_bytes -= _size(indexed)

    def _touch(self, slot: int) -> None:
        if slot:
            self._changed_blocks.add((slot - 1) // _SLOTS_A_BLOCK)


def _size(indexed: IndexedContent) -> int:
    return len(indexed.sample) + len(indexed.first.url) + _ENTRY_BYTES
