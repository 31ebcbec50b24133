"""`[dedup]`: when two pages are near-duplicates."""

from typing import Annotated, Literal

import msgspec

from sketchstream.config.section import Duration, Section


class DedupConfig(Section, frozen=True, kw_only=True):
    """The measure by which pages are paired, and how its index is tuned."""

    measure: Literal["jaccard", "cosine", "euclidean", "hamming"] = "jaccard"
    #: When unset, 0.8 for jaccard and 0.95 for cosine.
    threshold: Annotated[float, msgspec.Meta(gt=0, le=1)] | None = None
    #: For euclidean, which has no default because it depends on the embedding's scale.
    max_distance: Annotated[float, msgspec.Meta(gt=0, le=1e30)] | None = None
    #: For hamming: the bits, of 64, in which two fingerprints may differ. 3 when unset.
    max_bits: Annotated[int, msgspec.Meta(ge=0, le=32)] | None = None
    #: For jaccard: a page with this share of its shingles inside another is its duplicate too.
    containment: Annotated[float, msgspec.Meta(gt=0, le=1)] | None = None

    shingle: Literal["words", "characters"] = "words"
    shingle_size: Annotated[int, msgspec.Meta(ge=1, le=64)] = 5
    min_words: Annotated[int, msgspec.Meta(ge=0)] = 20
    #: The smallest shingle hashes of a page that are kept to verify candidates on.
    sample_size: Annotated[int, msgspec.Meta(ge=64, le=65_536)] = 8192

    #: The chance that a pair exactly at the threshold is a candidate.
    recall: Annotated[float, msgspec.Meta(gt=0, lt=1)] = 0.9995
    bands: Annotated[int, msgspec.Meta(ge=1, le=1024)] | None = None
    rows: Annotated[int, msgspec.Meta(ge=1, le=512)] | None = None

    #: A page is dropped once its latest fetch is this far behind the latest of any page.
    expire_after: Duration | None = None

    def __post_init__(self) -> None:
        if (self.bands is None) != (self.rows is None):
            raise ValueError("set both bands and rows, or neither to have them chosen")
        if (self.bands or 0) * (self.rows or 0) > 4096:
            raise ValueError("bands times rows may be up to 4096")
        if self.containment and (self.measure != "jaccard" or self.bands):
            raise ValueError("containment needs the measure jaccard, and chooses its own bands")
        if self.expire_after == 0:
            raise ValueError("expire_after must be above zero; leave it out to keep every page")
        limit = {"euclidean": "max_distance", "hamming": "max_bits"}.get(self.measure, "threshold")
        for name in ("threshold", "max_distance", "max_bits"):
            if name != limit and getattr(self, name) is not None:
                raise ValueError(f"the measure {self.measure} is limited by {limit}, not {name}")
        if self.measure == "euclidean" and self.max_distance is None:
            raise ValueError("the measure euclidean needs max_distance")
