"""Keeps each page's words, and answers searches from an index of them."""

import contextlib
from collections.abc import Iterator, Mapping

import msgspec

from sketchstream.crawl.page_log import PageLog, decode_fetches
from sketchstream.errors import UnavailableError
from sketchstream.ranks.answers import SnippetPart
from sketchstream.search.documents import SEARCH, decode_document
from sketchstream.search.evidence import ShardEvidence
from sketchstream.search.follower import IndexFollower
from sketchstream.search.index import DamagedIndexError, SearchIndex
from sketchstream.search.snippets import snippet
from sketchstream.search.words import match_expression
from sketchstream.streams.contract import Clock, Query, Stage, StageContext


class Matches(msgspec.Struct):
    """The pages that some rows of a shard's index match."""

    #: 64-bit words, with repeats. A link's text may match for a page of any shard.
    keys: bytes
    #: Where to go on from, or None at the end.
    next_row: int | None


class Description(msgspec.Struct):
    """A fetched page, as results show it."""

    url: str
    title: str
    snippet: list[SnippetPart]
    redirect: str | None
    #: False for a redirect, and for a page that was removed.
    has_content: bool
    noindex: bool


class SearchStage(Stage):
    """One shard's pages with their words, and the index of those."""

    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        self._log = PageLog(context)
        self._follower = IndexFollower(self._log, context.scratch)
        self._enabled = context.config.search.enabled

    def apply(self, payload: bytes, rows: slice, clock: Clock) -> None:
        self._log.apply(decode_fetches(payload)[rows], clock)

    def tick(self, clock: Clock) -> bool:
        self._log.expire(clock)
        return self._enabled and self._follower.advance()

    def finish(self, clock: Clock) -> bool:
        return self._log.expire(clock) or self.tick(clock)

    def flush(self) -> Iterator[None]:
        self._log.flush()
        self._follower.flush()
        return iter(())

    def committed(self) -> None:
        self._log.committed()
        self._follower.committed()

    def gauges(self) -> Mapping[str, float]:
        return {"backlog": self._follower.backlog if self._enabled else 0}

    def close(self) -> None:
        self._follower.index.close()

    def matches(self, request: tuple[list[str], int]) -> Matches:
        """Some of the pages that have every term, from a row of the index on."""
        if not self._log.state.head:
            return Matches(b"", None)
        with self._whole_index() as index:
            keys, next_row = index.search(match_expression(request[0]), request[1])
        return Matches(keys.astype("<u8").tobytes(), next_row)

    def evidence(self, request: tuple[list[str], int]) -> ShardEvidence:
        """The same matches, with what is needed to score them."""
        if not self._log.state.head:
            return ShardEvidence()
        with self._whole_index() as index:
            return index.evidence(*request)

    def urls(self, keys: list[int]) -> list[str]:
        """Of those keys that belong to pages fetched."""
        if not self._log.state.head:
            return []
        with self._whole_index() as index:
            return index.urls_of(keys)

    def descriptions(self, request: tuple[list[str], list[str]]) -> list[Description]:
        """For those of the URLs that were fetched. With no terms there are no snippets."""
        urls, terms = request
        described = []
        for url in urls:
            if body := self._log.body(url):
                page = decode_document(body)
                extract = snippet(page.content().text, terms) if terms and page.packed else []
                described.append(
                    Description(
                        url, page.title, extract, page.redirect, bool(page.packed), page.noindex
                    )
                )
        return described

    @contextlib.contextmanager
    def _whole_index(self) -> Iterator[SearchIndex]:
        try:
            if not self._follower.rebuilding:
                yield self._follower.index
                return
        except DamagedIndexError as error:
            self._follower.start_again(error)
        raise UnavailableError("the search index is being built")


MATCHES = Query(SEARCH, SearchStage.matches)
EVIDENCE = Query(SEARCH, SearchStage.evidence)
URLS = Query(SEARCH, SearchStage.urls)
DESCRIPTIONS = Query(SEARCH, SearchStage.descriptions)
