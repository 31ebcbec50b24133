"""What is remembered of a URL's fetches, so that their order of arrival makes no difference."""

import bisect
import copy

from sketchstream.dedup.records import (
    PageRef,
    PageStatus,
    Record,
    SignedFetch,
    Traits,
    reference_to,
)

#: Unchanged fetches are remembered in case a different one from between them arrives late.
_REMEMBERED_FETCHES = 8
_NEVER_SEEN = b"\xff"


class PageEntry(Record):
    """All that the URL stage holds of one URL, beside its pairs."""

    status: PageStatus = "removed"
    title: str = ""
    #: Empty for a page that has nothing to compare.
    fingerprint: bytes = b""
    version: int = 0
    #: Ascending stamps of the fetches that found the present content, since the last that did not.
    fetches: list[bytes] = []
    #: The stamp of that last one.
    differed: bytes = b""
    first_seen: bytes = _NEVER_SEEN
    #: None where the latest fetch was stored by release 0.1.0.
    traits: Traits | None = None
    #: The stamp of the latest fetch that said only that the page had not changed.
    renewed: bytes = b""

    @property
    def held(self) -> bool:
        return self.status != "removed"

    @property
    def latest(self) -> bytes:
        """The stamp from which its age counts. Empty if it was never fetched."""
        return max(self.fetches[-1], self.renewed) if self.fetches else self.renewed

    def reference(self, url: str) -> PageRef:
        return reference_to(url, self.fetches[0], self.version, self.traits)

    def after(self, fetch: SignedFetch) -> "PageEntry":
        """The entry with one more fetch, which may be older than those it has."""
        entry = copy.copy(self)
        stamp = fetch.stamp
        if fetch.status == "unchanged":
            entry.renewed = max(self.renewed, stamp)
            return entry
        if fetch.status != "removed":
            entry.first_seen = min(self.first_seen, stamp)
        fingerprint = fetch.content.fingerprint if fetch.content else b""
        is_latest = not self.fetches or stamp >= self.fetches[-1]
        if (fetch.status, fingerprint) == (self.status, self.fingerprint):
            if stamp >= self.differed:
                entry.fetches = _with(self.fetches, stamp)
        elif is_latest:
            entry.fetches = [stamp]
            entry.differed = self.fetches[-1] if self.fetches else b""
        elif stamp > self.differed:
            entry.fetches = [each for each in self.fetches if each > stamp]
            entry.differed = stamp
        if is_latest:
            entry.status = fetch.status
            entry.title = fetch.title
            entry.fingerprint = fingerprint
            entry.traits = fetch.traits
        return entry


def _with(fetches: list[bytes], stamp: bytes) -> list[bytes]:
    fetches = fetches.copy()
    bisect.insort(fetches, stamp)
    if len(fetches) > _REMEMBERED_FETCHES:
        del fetches[1]
    return fetches
