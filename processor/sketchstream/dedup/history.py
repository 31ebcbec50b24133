"""What is remembered of a URL's fetches, so that their order of arrival makes no difference."""

import bisect

from sketchstream.dedup.records import Fetch, Holder, Record, Standing

#: Unchanged fetches are remembered in case a different one from between them arrives late.
_REMEMBERED_FETCHES = 8
_NEVER_SEEN = b"\xff"


class PageEntry(Record):
    standing: Standing = "removed"
    title: str = ""
    #: Empty for a page that has nothing to compare.
    fingerprint: bytes = b""
    edition: int = 0
    #: Ascending stamps of the fetches that found the present content, since the last that did not.
    fetches: list[bytes] = []
    #: The stamp of that last one.
    differed: bytes = b""
    first_seen: bytes = _NEVER_SEEN

    @property
    def held(self) -> bool:
        return self.standing != "removed"

    def holder(self, url: str) -> Holder:
        return Holder(self.fetches[0], url, self.edition)

    def after(self, fetch: Fetch) -> "PageEntry":
        """The entry with one more fetch, which may be older than those it has."""
        stamp, fingerprint = fetch.stamp, fetch.content.fingerprint if fetch.content else b""
        first_seen = self.first_seen
        if fetch.standing != "removed":
            first_seen = min(first_seen, stamp)
        standing, title, held = self.standing, self.title, self.fingerprint
        fetches, differed = self.fetches, self.differed
        is_latest = not fetches or stamp >= fetches[-1]
        if (fetch.standing, fingerprint) == (standing, held):
            if stamp >= differed:
                fetches = _with(fetches, stamp)
        elif is_latest:
            fetches, differed = [stamp], fetches[-1] if fetches else b""
        elif stamp > differed:
            fetches, differed = [each for each in fetches if each > stamp], stamp
        if is_latest:
            standing, title, held = fetch.standing, fetch.title, fingerprint
        return PageEntry(standing, title, held, self.edition, fetches, differed, first_seen)


def _with(fetches: list[bytes], stamp: bytes) -> list[bytes]:
    fetches = fetches.copy()
    bisect.insort(fetches, stamp)
    if len(fetches) > _REMEMBERED_FETCHES:
        del fetches[1]
    return fetches
