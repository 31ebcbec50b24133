"""Keeps each page's out-links, and hands the ranker those that changed since it last asked."""

import uuid
from collections.abc import Iterator, Mapping

import msgspec

from sketchstream.crawl.page_log import PageLog
from sketchstream.crawl.parsed import ParsedPage
from sketchstream.streams.contract import Clock, Query, Stage, StageContext
from sketchstream_core.graph.standing import Standing

LINKS = "links"
_ANSWER_BYTES = 2**20
_ANSWER_ENTRIES = 4000


def links_body(page: ParsedPage) -> bytes:
    """The page's `Standing` in one byte, then each target and a newline."""
    if page.removed:
        return bytes([Standing.REMOVED])
    if page.redirect:
        return bytes([Standing.REDIRECT]) + page.redirect.replace("\n", "").encode() + b"\n"
    targets = [target for target, _ in page.links]
    return bytes([Standing.CRAWLED]) + "\n".join([*targets, ""]).encode()


class Cursor(msgspec.Struct, frozen=True):
    """How far a reader has come in one shard's log."""

    #: Names one loading of the shard. The next may have lost all that came after `durable`.
    incarnation: str = ""
    sequence: int = 0
    durable: int = 0


class Changes(msgspec.Struct):
    #: Encoded `page_log.Change`s.
    entries: list[bytes]
    cursor: Cursor
    head: int
    #: Of all that the shard holds. A reader at the head checks its own copy against this.
    digest: int


class LinksStage(Stage):
    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        self._log = PageLog(context)
        self._incarnation = uuid.uuid4().hex

    def apply(self, payload: bytes, skip: int, clock: Clock) -> None:
        self._log.apply(payload, skip, clock)

    def tick(self, clock: Clock) -> bool:
        self._log.expire(clock)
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

    def changes(self, cursor: Cursor) -> Changes:
        """The next changes. After a crash or a move some come again, which does no harm."""
        state = self._log.state
        sequence = cursor.sequence
        if cursor.incarnation != self._incarnation:
            sequence = min(sequence, cursor.durable)
        entries, size, reached = [], 0, state.head
        for number, entry in self._log.entries_after(sequence):
            entries.append(entry)
            size += len(entry)
            if size >= _ANSWER_BYTES or len(entries) == _ANSWER_ENTRIES:
                reached = number
                break
        cursor = Cursor(self._incarnation, reached, self._log.durable)
        return Changes(entries, cursor, state.head, state.digest)


DIGEST = Query(LINKS, LinksStage.digest)
CHANGES = Query(LINKS, LinksStage.changes)
