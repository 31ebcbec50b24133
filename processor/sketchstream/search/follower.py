"""Keeps the index in step with the log of pages, a slice at a time, across crashes.

The index runs ahead of the last checkpoint, so it notes up to where it is confirmed. On loading,
each page that it took in after that is read from the store again, and the log is followed from
there. So it does not matter whether the folder was lost, is old, or saw changes that were undone.
"""

import logging
from collections.abc import Iterator
from pathlib import Path

from sketchstream.crawl.page_log import PageLog, decode_change
from sketchstream.ranks.tables import key_of
from sketchstream.search.documents import decode_document
from sketchstream.search.evidence import profile_of
from sketchstream.search.index import DamagedIndexError, IndexedPage, SearchIndex
from sketchstream.search.words import indexable

log = logging.getLogger(__name__)

#: Small enough not to stall the event loop. A row costs as much as this many characters.
_SLICE_CHARACTERS = 2**18
_ROW_CHARACTERS = 400


class IndexFollower:
    """A shard's index, and how far it has followed the log."""

    def __init__(self, pages: PageLog, folder: Path) -> None:
        self.index = SearchIndex(folder)
        self._pages = pages
        self._resumed = False
        self._doubtful: list[str] = []
        self._cursor = self._flushed = self._confirmed = 0
        #: Short of this, the index lacks pages that were found before.
        self._whole_at = pages.state.head

    @property
    def backlog(self) -> int:
        return self._pages.state.head - self._cursor + len(self._doubtful)

    @property
    def rebuilding(self) -> bool:
        unopened = not self._resumed and self.backlog > 0
        return unopened or self._cursor < self._whole_at or bool(self._doubtful)

    def advance(self) -> bool:
        """Index a slice. True if more is waiting."""
        if not self.backlog:
            return False
        try:
            if not self._resumed:
                self._resume()
            self.index.replace(list(self._slice()))
        except DamagedIndexError as error:
            self.start_again(error)
        return bool(self.backlog)

    def flush(self) -> None:
        self._flushed = 0 if self._doubtful else self._cursor

    def committed(self) -> None:
        if self._flushed > self._confirmed:
            try:
                self.index.confirm(self._flushed)
                self._confirmed = self._flushed
            except DamagedIndexError as error:
                self.start_again(error)

    def start_again(self, cause: DamagedIndexError) -> None:
        log.warning("The search index is being built again: %s", cause)
        self.index.discard()
        self._resumed = False
        self._doubtful = []
        self._whole_at = self._pages.state.head
        self._cursor = self._flushed = self._confirmed = 0

    def _resume(self) -> None:
        state = self._pages.state
        self._confirmed, self._doubtful = self.index.resume(state.origin)
        if self._confirmed > self._pages.durable or 0 < self._confirmed < state.floor:
            raise DamagedIndexError("it is too far from the state")
        self._cursor = self._confirmed
        self._resumed = True

    def _slice(self) -> Iterator[IndexedPage]:
        room = _SLICE_CHARACTERS
        for page in self._doubtful_pages() if self._doubtful else self._changed_pages():
            yield page
            room -= _ROW_CHARACTERS + sum(
                _ROW_CHARACTERS + len(text) for _, text in page.rows or ()
            )
            if room <= 0:
                return

    def _doubtful_pages(self) -> Iterator[IndexedPage]:
        while self._doubtful:
            url = self._doubtful.pop()
            yield _indexed(url, self._pages.state.head, self._pages.body(url))

    def _changed_pages(self) -> Iterator[IndexedPage]:
        urls = set()
        for sequence, entry in self._pages.entries_after(self._cursor):
            change = decode_change(entry)
            # A page that expired and came back has two entries.
            if change.url in urls:
                return
            urls.add(change.url)
            self._cursor = sequence
            yield _indexed(change.url, sequence, change.body)
        self._cursor = self._pages.state.head


def _indexed(url: str, sequence: int, body: bytes | None) -> IndexedPage:
    key = key_of(url)
    if body is None:
        return IndexedPage(key, url, sequence, None)
    document = decode_document(body)
    if not document.packed:
        return IndexedPage(key, url, sequence, [])
    content = document.content()
    rows = [(key_of(target), indexable(text)) for target, text in content.anchors]
    if document.noindex:
        return IndexedPage(key, url, sequence, rows)
    text = indexable(content.text)
    own = "\n".join([indexable(document.title), text, indexable("\n".join(content.headings))])
    profile = profile_of(document.title, content.headings, text)
    return IndexedPage(key, url, sequence, [(key, own), *rows], profile)
