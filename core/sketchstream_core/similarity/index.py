"""A verified near-duplicate index in memory, for use as a library."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar

from sketchstream_core.similarity.band_index import BandIndex
from sketchstream_core.similarity.measures import Measure

Item = TypeVar("Item")

#: The most candidates that are verified for one item, in one index.
MAX_CANDIDATES = 256


@dataclass(slots=True)
class _Content:
    slot: int
    sample: bytes
    #: An ordered set: the keys of exact copies, earliest first.
    keys: dict[Hashable, None]


class SimilarityIndex(Generic[Item]):
    """Items under keys of the caller's choice. Exact copies are indexed once. Not thread-safe."""

    def __init__(self, measure: Measure[Item]) -> None:
        self._measure = measure
        self._bands = BandIndex(measure.banding.bands, measure.tolerance)
        self._contents: dict[bytes, _Content] = {}
        self._fingerprints: dict[Hashable, bytes] = {}

    def __len__(self) -> int:
        return len(self._fingerprints)

    def add(self, key: Hashable, item: Item) -> None:
        """Replaces what the key held. An item with nothing to compare is not kept."""
        self.discard(key)
        if signature := self._measure.sign(item):
            fingerprint, code, sample = signature
            if fingerprint not in self._contents:
                slot = self._bands.add(fingerprint, code) if code else 0
                self._contents[fingerprint] = _Content(slot, sample, {})
            self._contents[fingerprint].keys[key] = None
            self._fingerprints[key] = fingerprint

    def discard(self, key: Hashable) -> None:
        if fingerprint := self._fingerprints.pop(key, None):
            content = self._contents[fingerprint]
            del content.keys[key]
            if not content.keys:
                del self._contents[fingerprint]
                if content.slot:
                    self._bands.remove(content.slot)

    def query(self, item: Item) -> list[tuple[Hashable, float]]:
        """The keys that match with their similarity, best first; of exact copies, the first."""
        signature = self._measure.sign(item)
        if signature is None:
            return []
        fingerprint, code, sample = signature
        scores = {fingerprint: 1.0} if fingerprint in self._contents else {}
        for candidate in self._bands.candidates(code, MAX_CANDIDATES) if code else ():
            if likeness := self._measure.match(sample, self._contents[candidate].sample):
                scores[candidate] = likeness.similarity
        matches = [(next(iter(self._contents[each].keys)), scores[each]) for each in scores]
        return sorted(matches, key=lambda match: -match[1])
