"""Keeps each page's out-links, and hands the ranker those that changed since it last asked."""

import uuid
from collections.abc import Iterator, Mapping

import msgspec

from sketchstream.crawl.fetches import ParsedPage
from sketchstream.crawl.page_log import LoggedFetch, PageLog, decode_fetches
from sketchstream.inputs.pages.outcomes import FetchOutcome
from sketchstream.ranks.frontier.schedule import FetchSchedule, UrlState
from sketchstream.streams.contract import NEVER, Clock, Query, Stage, StageContext
from sketchstream_core.graph.standing import Standing

LINKS = "links"
_ANSWER_BYTES = 2**20
_ANSWER_ENTRIES = 4000


def links_row(page: ParsedPage) -> LoggedFetch:
    if page.replaces_content:
        return LoggedFetch(page.url, page.stamp, page.fetched_ms, links_body(page))
    return LoggedFetch.without_content(page, bytes([Standing.TRIED]))


def links_body(page: ParsedPage) -> bytes:
    """The page's `Standing` in one byte, then each target and a newline."""
    if page.outcome is FetchOutcome.REMOVED:
        return bytes([Standing.REMOVED])
    if page.redirect:
        return bytes([Standing.REDIRECT]) + page.redirect.replace("\n", "").encode() + b"\n"
    targets = [target for target, _ in page.content.links]
    return bytes([Standing.CRAWLED]) + "\n".join([*targets, ""]).encode()


class LogCursor(msgspec.Struct, frozen=True):
    """How far a reader has come in one shard's log."""

    #: Names one loading of the shard. The next may have lost all that came after `durable`.
    incarnation: str = ""
    sequence: int = 0
    durable: int = 0


class LinkChanges(msgspec.Struct):
    """Some of a shard's changes, in answer to a `LogCursor`."""

    #: Encoded `page_log.Change`s.
    entries: list[bytes]
    cursor: LogCursor
    head: int
    #: Of all that the shard holds. A reader at the head checks its own copy against this.
    digest: int


class LinksStage(Stage):
    """One shard's pages with their links, and when each of its URLs is due."""

    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        self._log = PageLog(context)
        self._schedule = FetchSchedule(context, self._log)
        self._now_ms = NEVER
        self._incarnation = uuid.uuid4().hex

    def apply(self, payload: bytes, rows: slice, clock: Clock) -> None:
        fetches = decode_fetches(payload)[rows]
        self._log.apply(fetches, clock)
        self._schedule.note(fetches)
        self._now_ms = clock.now_ms

    def tick(self, clock: Clock) -> bool:
        self._log.expire(clock)
        self._now_ms = clock.now_ms
        return False

    def finish(self, clock: Clock) -> bool:
        return self._log.expire(clock)

    def flush(self) -> Iterator[None]:
        self._log.flush()
        return iter(())

    def committed(self) -> None:
        self._log.committed()

    def gauges(self) -> Mapping[str, float]:
        return {"pages": self._log.state.pages}

    def digest(self, _: None) -> int:
        """Changes with the links held. 0 while there are none."""
        return self._log.state.digest

    def incarnation(self, _: None) -> str:
        """Names this loading of this shard, among those of all applications."""
        return self._incarnation

    def states(self, urls: list[str]) -> list[UrlState]:
        return [self._schedule.state_of(url, self._now_ms) for url in urls]

    def due_again(self, _: None) -> list[str]:
        return self._schedule.due_again(self._now_ms)

    def changes(self, cursor: LogCursor) -> LinkChanges:
        """The next changes. After a crash or a move some come again, which does no harm."""
        state = self._log.state
        sequence = cursor.sequence
        if cursor.incarnation != self._incarnation:
            sequence = min(sequence, cursor.durable)
        entries = []
        size = 0
        reached = state.head
        for number, entry in self._log.entries_after(sequence):
            entries.append(entry)
            size += len(entry)
            if size >= _ANSWER_BYTES or len(entries) == _ANSWER_ENTRIES:
                reached = number
                break
        cursor = LogCursor(self._incarnation, reached, self._log.durable)
        return LinkChanges(entries, cursor, state.head, state.digest)


DIGEST = Query(LINKS, LinksStage.digest)
INCARNATION = Query(LINKS, LinksStage.incarnation)
CHANGES = Query(LINKS, LinksStage.changes)
STATES = Query(LINKS, LinksStage.states)
DUE_AGAIN = Query(LINKS, LinksStage.due_again)
