"""What the two stages of the pipeline store and tell each other.

The URL stage holds each URL's latest fetch and its pairs, on the shard of the URL. The content
stage holds each distinct content, on the shard of its fingerprint. `content_stage.py` describes
the exchange.
"""

from collections.abc import Iterable
from typing import Literal

import mmh3
import msgspec

URL_STAGE = "pages"
CONTENT_STAGE = "originals"
MAX_PAIRS = 32

PageStatus = Literal["indexed", "too_short", "empty", "removed"]
Method = Literal["exact", "jaccard", "cosine", "euclidean", "hamming", "containment"]


class Record(msgspec.Struct, array_like=True, gc=False):
    """A value that is stored by position: changing its fields needs a new `Pipeline.version`."""


class Content(Record):
    """A page's signature. One too short for the index has only a fingerprint."""

    fingerprint: bytes
    code: bytes = b""
    sample: bytes = b""


class Traits(Record, omit_defaults=True):
    """What tells a page from another whose text is alike. `traits.py` works them out."""

    #: Of its text in UTF-8, less a Markdown page's menus. 0 where it is not known.
    size: int = 0
    #: Hashes of its first headings. In plain text, of its first lines.
    headings: list[int] = []
    #: The first of those is the one that names the page.
    has_headline: bool = False
    #: An app's shell, or a wall that asks for consent, a login or proof of being human.
    is_placeholder: bool = False
    has_markup: bool = False
    noindex: bool = False
    canonical: str = ""
    #: Hashes of its meta description and of its first words. 0 where it has none.
    description: int = 0
    opening: int = 0
    #: The least hashes of the shingles, and of the links, of all that is not its site's menus.
    own_text: bytes = b""
    own_links: bytes = b""


class PageRef(Record, order=True, omit_defaults=True):
    """One version of a page that has some content. Of two, the lesser had its content first."""

    since: bytes
    url: str
    #: Changes with the page's content or `since`, so that late news of the old one is ignored.
    version: int
    #: The `canonical_key` of the page that it names as canonical, or else its own. Not for text.
    canonical: bytes = b""

    @property
    def names_another(self) -> bool:
        return self.canonical not in (b"", canonical_key(self.url))


def canonical_key(url: str) -> bytes:
    return mmh3.mmh3_x64_128_digest(url.encode())[:8]


def reference_to(url: str, since: bytes, version: int, traits: Traits | None) -> PageRef:
    if not (traits and traits.has_markup):
        return PageRef(since, url, version)
    return PageRef(since, url, version, canonical_key(traits.canonical or url))


class Target(Record):
    """The page of a pair that the other is a duplicate of: the earlier, or the fuller."""

    #: Names one spell of one page as the first with its content. It is never used again.
    term: int
    url: str
    similarity: float
    exact: bool = False
    #: They are paired only because the other page is part of this one.
    contains: bool = False


def best_targets(targets: Iterable[Target]) -> list[Target]:
    return sorted(targets, key=lambda each: (-each.similarity, each.url))[:MAX_PAIRS]


class Match(Record):
    """The other page of a pair, in an answer."""

    url: str
    similarity: float
    exact: bool
    #: For a pair by containment: whether this page is the whole or the part.
    role: Literal["whole", "part"] | None = None


def method_of(measure: Method, *, exact: bool, contained: bool) -> Method:
    if exact:
        return "exact"
    return "containment" if contained else measure


class SignedFetch(Record, tag=0):
    """From the router: a fetch, with its signature."""

    url: str
    stamp: bytes
    #: `unchanged` only renews the page.
    status: PageStatus | Literal["unchanged"]
    title: str
    content: Content | None
    traits: Traits | None = None


class PairsFound(Record, tag=1):
    """Pairs for a page. They always come from the targets' shard, so before `PairsRetracted`."""

    page: PageRef
    #: The current term of the page's own content. A later one voids the pairs of an earlier one.
    term: int
    targets: list[Target]


class PairsRetracted(Record, tag=2):
    """A term has ended, and with it every pair that has it as a target."""

    url: str
    term: int


class Join(Record, tag=3):
    """A page now has this content."""

    page: PageRef
    content: Content


class Leave(Record, tag=4):
    """A page no longer has this content."""

    page: PageRef
    fingerprint: bytes


class CandidateQuery(Record, tag=5):
    """To a shard that shares a key with a new term. It may have no candidate all the same."""

    sender: int
    fingerprint: bytes
    term: int
    code: bytes
    #: That of the term's `PageRef`.
    canonical: bytes = b""


class SampleRequest(Record, tag=6):
    """In answer to a `CandidateQuery`: this shard has candidates."""

    sender: int
    fingerprint: bytes
    term: int


class VerifyRequest(Record, tag=7):
    """In answer to a `SampleRequest`: the content, to verify those candidates against."""

    sender: int
    page: PageRef
    term: int
    content: Content


class PairsToForward(Record, tag=8):
    """In answer to a `VerifyRequest`: pairs that have its page as their target."""

    fingerprint: bytes
    term: int
    found: list[PairsFound]


class BandKeys(Record, tag=9):
    """To the owner of some keys: contents that have them have begun a term."""

    sender: int
    #: 32-bit words, and beside each the slot of its content in the sender's index.
    keys: bytes
    slots: bytes
    #: How many contents the sender has.
    held: int


class SharedKeys(Record, tag=10):
    """In answer to `BandKeys`: slots, each with another shard that has one of its keys."""

    found: list[tuple[int, int]]


class KeysRequest(Record, tag=11):
    """To every shard: list all your keys that the sender owns."""

    sender: int
    #: Tells the answer from that to an earlier request.
    id: bytes


class KeysListed(Record, tag=12):
    """In answer to a `KeysRequest`: some of those keys."""

    sender: int
    keys: bytes
    #: On the last, the request's id.
    completes: bytes = b""


UrlStageMessage = SignedFetch | PairsFound | PairsRetracted
ContentStageMessage = (
    Join
    | Leave
    | CandidateQuery
    | SampleRequest
    | VerifyRequest
    | PairsToForward
    | BandKeys
    | SharedKeys
    | KeysRequest
    | KeysListed
)
