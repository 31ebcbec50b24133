"""What the two stages of the pipeline store and tell each other.

`Ledger` holds each URL's latest fetch and its pairs, on the shard of the URL. `Originals` holds
each distinct content, on the shard of its fingerprint. See docs/reference/duplicates.md for the
exchange.
"""

from collections.abc import Iterable
from typing import Literal

import msgspec

LEDGER, ORIGINALS = "pages", "originals"
MAX_PAIRS = 32

Standing = Literal["indexed", "too_short", "empty", "removed"]
Method = Literal["exact", "jaccard", "cosine", "euclidean", "hamming"]


class Record(msgspec.Struct, array_like=True, gc=False):
    """Fields are stored by position: changing them needs a new `Pipeline.version`."""


class Content(Record):
    """A page's signature. One too short for the index has only a fingerprint."""

    fingerprint: bytes
    code: bytes = b""
    sample: bytes = b""


class Fetch(Record, tag=0):
    """A row from the router."""

    url: str
    stamp: bytes
    standing: Standing
    title: str
    content: Content | None


class Holder(Record, order=True):
    """A page that has some content. Of two holders, the lesser had its content first."""

    since: bytes
    url: str
    #: Changes with the page's content or `since`, so that late news of the old one is ignored.
    edition: int


class Target(Record):
    """The earlier page of a pair."""

    #: Names one spell of one page as the first of its kind. It is never used again.
    term: int
    url: str
    similarity: float
    exact: bool = False


def best_targets(targets: Iterable[Target]) -> list[Target]:
    return sorted(targets, key=lambda each: (-each.similarity, each.url))[:MAX_PAIRS]


class Match(Record):
    """The other page of a pair, in an answer."""

    url: str
    similarity: float
    exact: bool


class Offer(Record, tag=1):
    """Pairs for a page. They always come from the targets' shard, and so before `Retired`."""

    holder: Holder
    #: The current term of the page's own kind. A later one voids the pairs of an earlier one.
    term: int
    targets: list[Target]


class Retired(Record, tag=2):
    """A term has ended, and with it every pair that has it as a target."""

    url: str
    term: int


class Join(Record, tag=3):
    holder: Holder
    content: Content


class Leave(Record, tag=4):
    holder: Holder
    fingerprint: bytes


class Probe(Record, tag=5):
    """To every other shard: a term has begun. Few have a candidate, so the sample stays behind."""

    sender: int
    fingerprint: bytes
    term: int
    code: bytes


class Interest(Record, tag=6):
    """In answer to a `Probe`: this shard has candidates."""

    sender: int
    fingerprint: bytes
    term: int


class Compare(Record, tag=7):
    """In answer to `Interest`."""

    sender: int
    holder: Holder
    term: int
    content: Content


class Relay(Record, tag=8):
    """In answer to `Compare`: offers of its page to later ones, to send on if its term lasts."""

    fingerprint: bytes
    term: int
    offers: list[Offer]


LedgerMessage = Fetch | Offer | Retired
OriginalsMessage = Join | Leave | Probe | Interest | Compare | Relay
