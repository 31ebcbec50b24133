"""The configured measure, applied to pages."""

import functools
from typing import Any

from sketchstream.config import Config
from sketchstream.config.dedup import DedupConfig
from sketchstream.crawl.fetches import ParsedPage, folding_of
from sketchstream.dedup.records import Content, PageStatus
from sketchstream.errors import UsageError
from sketchstream.inputs.pages.outcomes import FetchOutcome
from sketchstream_core.similarity import (
    Banding,
    Containment,
    Cosine,
    Euclidean,
    Hamming,
    Jaccard,
    Shingler,
    Tuning,
)
from sketchstream_core.similarity.measures import Measure

_READS_TEXT = ("jaccard", "hamming")


class Signer:
    """Gives a page its status and, if it has anything to compare, its signature."""

    def __init__(self, settings: DedupConfig) -> None:
        self.measure = measure_of(settings)
        self._reads_text = settings.measure in _READS_TEXT

    def __call__(self, page: ParsedPage) -> tuple[PageStatus, Content | None]:
        if page.outcome is not FetchOutcome.CONTENT:
            return "removed", None
        signature = self.measure.sign(
            page.content.text if self._reads_text else page.embedding or ()
        )
        if signature is None:
            return "empty", None
        return "indexed" if signature.code else "too_short", Content(*signature)


def shingler_of(settings: DedupConfig) -> Shingler:
    return Shingler(settings.shingle_size, settings.shingle)


@functools.cache
def measure_of(settings: DedupConfig) -> Measure[Any]:
    try:
        return _build(settings)
    except ValueError as error:
        raise UsageError(f"dedup: {error}") from None


def _build(settings: DedupConfig) -> Measure[Any]:
    banding = Banding(settings.bands, settings.rows) if settings.bands and settings.rows else None
    tuning = Tuning(settings.recall, banding)
    text: dict[str, Any] = {"shingler": shingler_of(settings), "min_words": settings.min_words}
    if settings.max_distance is not None:
        return Euclidean(settings.max_distance, tuning=tuning)
    if settings.measure == "cosine":
        return Cosine(settings.threshold or 0.95, tuning=tuning)
    if settings.measure == "hamming":
        return Hamming(3 if settings.max_bits is None else settings.max_bits, tuning=tuning, **text)
    if settings.containment:
        threshold = settings.threshold or 0.8
        return Containment(
            settings.containment, threshold, sample_size=settings.sample_size, **text
        )
    return Jaccard(
        settings.threshold or 0.8, sample_size=settings.sample_size, tuning=tuning, **text
    )


def pinned_settings(config: Config) -> dict[str, str]:
    settings = config.dedup
    measure = measure_of(settings)
    pinned = {
        "measure": settings.measure,
        "threshold": measure.threshold,
        "containment": settings.containment or "unset",
        "bands": measure.banding.bands,
        "rows": measure.banding.rows,
        # Pages are filed by age only while they can expire. The age itself may change.
        "expire_after": "set" if settings.expire_after else "unset",
    }
    if settings.measure in _READS_TEXT:
        names = ("shingle", "shingle_size", "min_words", "sample_size")
        pinned |= {name: getattr(settings, name) for name in names}
    folding = {f"crawl.fold_{name}": str(on) for name, on in folding_of(config)._asdict().items()}
    return folding | {f"dedup.{name}": str(value) for name, value in pinned.items()}
