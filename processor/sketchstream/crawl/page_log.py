"""Each URL's latest fetch, kept in the order of change so that a reader can follow along.

The store holds `p` + URL, which says where the page's entry is, and `c` + sequence number, the
entry. A page that changes moves to the end, so the log is no longer than the crawl.
"""

import itertools
import uuid
from collections.abc import Iterable, Iterator, Sequence

import mmh3
import msgspec

from sketchstream.crawl.fetches import ParsedPage
from sketchstream.inputs.pages.outcomes import FetchOutcome
from sketchstream.streams.contract import NEVER, Clock, StageContext, shard_of

#: An expired page's tombstone stays for this many later changes, for readers that are behind.
TOMBSTONE_LIFE = 1_000_000
_SWEPT_PER_TICK = 500
#: The stamp that comes before every other.
NO_CONTENT = b""


class LoggedFetch(msgspec.Struct, array_like=True, gc=False):
    """A row from the router. The log does not look into the body."""

    url: str
    #: `NO_CONTENT` for a fetch whose body only stands in until any other comes.
    stamp: bytes
    fetched_ms: int
    body: bytes
    #: Says what a fetch with no content was.
    outcome: FetchOutcome | None = None

    @staticmethod
    def without_content(page: ParsedPage, stand_in: bytes) -> "LoggedFetch":
        return LoggedFetch(page.url, NO_CONTENT, page.fetched_ms, stand_in, page.outcome)


class Change(msgspec.Struct, array_like=True, gc=False):
    """An entry of the log."""

    url: str
    #: None once the page has expired.
    body: bytes | None


class HeldPage(msgspec.Struct, array_like=True, gc=False):
    """Which fetch of a URL the log holds, and where."""

    stamp: bytes
    #: Of that fetch, or of a later one that found the page unchanged. `NEVER` if all have
    #: failed: such an entry does not expire.
    fetched_ms: int
    digest: int
    sequence: int


class LogState(msgspec.Struct, array_like=True):
    """How far a log has come, and what it holds."""

    #: Tells this log from any other. Empty until the first change.
    origin: str = ""
    #: The sequence number of the last change.
    head: int = 0
    #: Tombstones up to this sequence number are gone.
    floor: int = 0
    pages: int = 0
    #: Depends on the pages held, and not on the order in which they came.
    digest: int = 0


_encode = msgspec.msgpack.Encoder().encode
decode_fetches = msgspec.msgpack.Decoder(list[LoggedFetch]).decode
_decode_held = msgspec.msgpack.Decoder(HeldPage).decode
decode_change = msgspec.msgpack.Decoder(Change).decode


def digest_of(url: str, body: bytes | None) -> int:
    """A log's digest is the exclusive or of these."""
    return 0 if body is None else mmh3.hash64(url.encode() + b"\0" + body, signed=False)[0]


def _entry_key(sequence: int) -> bytes:
    return b"c" + sequence.to_bytes(8, "big")


class PageLog:
    """One stage's latest fetch of each URL of its shard."""

    def __init__(self, context: StageContext) -> None:
        self._store = context.store
        self._life_ms = context.config.dedup.expire_after
        self._streams = [n for n, each in context.config.streams.items() if each.kind == "pages"]
        self._saved = self._store.get(b"state")
        self.state = msgspec.msgpack.decode(self._saved or b"\x90", type=LogState)
        #: The head at the last commit. Later numbers are used again after a crash.
        self.durable = self._flushed = self.state.head
        self._oldest_ms = NEVER
        self._sweep_from: bytes | None = None

    def apply(self, fetches: Iterable[LoggedFetch], clock: Clock) -> None:
        horizon_ms = self._horizon_ms(clock)
        for fetch in fetches:
            self._put(fetch, horizon_ms)

    def held(self, url: str) -> HeldPage | None:
        value = self._store.get(b"p" + url.encode())
        return _decode_held(value) if value else None

    def held_from(self, start: str) -> Iterator[tuple[str, HeldPage]]:
        """In order of URL."""
        for key, value in self._store.scan(b"p", b"p" + start.encode()):
            yield key[1:].decode(), _decode_held(value)

    def body(self, url: str) -> bytes | None:
        held = self.held(url)
        entry = held and self._store.get(_entry_key(held.sequence))
        return decode_change(entry).body if entry else None

    def entries_after(self, sequence: int) -> Iterator[tuple[int, bytes]]:
        """Encoded `Change`s with their sequence numbers, ascending."""
        for key, entry in self._store.scan(b"c", _entry_key(sequence + 1)):
            yield int.from_bytes(key[1:], "big"), entry

    def expire(self, clock: Clock) -> bool:
        """Sweep a little further for pages that are too old. True while there may be more."""
        horizon_ms = self._horizon_ms(clock)
        if self._sweep_from is None:
            if self._oldest_ms >= horizon_ms:
                return False
            self._sweep_from = b"p"
            self._oldest_ms = -NEVER
        swept = list(itertools.islice(self._store.scan(b"p", self._sweep_from), _SWEPT_PER_TICK))
        for key, value in swept:
            held = _decode_held(value)
            if held.fetched_ms == NEVER:
                continue
            if held.fetched_ms >= horizon_ms:
                self._oldest_ms = min(self._oldest_ms, held.fetched_ms)
            else:
                self._store.delete(key)
                self._retire(held)
                self._append(Change(key[1:].decode(), None))
        self._sweep_from = swept[-1][0] + b"\0" if len(swept) == _SWEPT_PER_TICK else None
        self._drop_old_tombstones()
        return self._sweep_from is not None or self._oldest_ms < horizon_ms

    def adopt(self, url: str, held: HeldPage, body: bytes | None) -> None:
        """Take a page from another shard's log."""
        held = msgspec.structs.replace(held, sequence=self._append(Change(url, body)))
        self._store.put(b"p" + url.encode(), _encode(held))
        self.state.digest ^= held.digest
        self.state.pages += 1

    def flush(self) -> None:
        self._flushed = self.state.head
        if self.state.head and (encoded := _encode(self.state)) != self._saved:
            self._store.put(b"state", encoded)
            self._saved = encoded

    def committed(self) -> None:
        self.durable = self._flushed

    def _horizon_ms(self, clock: Clock) -> int:
        if self._life_ms is None:
            return NEVER
        stream_time_ms = max(
            (clock.streams[name].stream_time_ms for name in self._streams), default=NEVER
        )
        return max(stream_time_ms - self._life_ms, NEVER)

    def _put(self, fetch: LoggedFetch, horizon_ms: int) -> None:
        held = self.held(fetch.url)
        renews = fetch.outcome is FetchOutcome.UNCHANGED
        # A failure must not prolong the life of a page, even one that has yet to arrive.
        fetched_ms = fetch.fetched_ms if fetch.stamp or renews else NEVER
        fetched_ms = max(fetched_ms, held.fetched_ms if held else NEVER)
        if max(fetched_ms, fetch.fetched_ms) < horizon_ms:
            return
        digest = digest_of(fetch.url, fetch.body)
        if held and (held.stamp, held.digest) >= (fetch.stamp, digest):
            if fetched_ms == held.fetched_ms:
                return
            latest = HeldPage(held.stamp, fetched_ms, held.digest, held.sequence)
        elif held and held.digest == digest:
            latest = HeldPage(fetch.stamp, fetched_ms, digest, held.sequence)
        else:
            if held:
                self._retire(held)
            sequence = self._append(Change(fetch.url, fetch.body))
            latest = HeldPage(fetch.stamp, fetched_ms, digest, sequence)
            self.state.digest ^= digest
            self.state.pages += 1
        self._store.put(b"p" + fetch.url.encode(), _encode(latest))
        if fetched_ms != NEVER:
            self._oldest_ms = min(self._oldest_ms, fetched_ms)

    def _retire(self, held: HeldPage) -> None:
        self._store.delete(_entry_key(held.sequence))
        self.state.digest ^= held.digest
        self.state.pages -= 1

    def _append(self, change: Change) -> int:
        self.state.origin = self.state.origin or uuid.uuid4().hex
        self.state.head += 1
        self._store.put(_entry_key(self.state.head), _encode(change))
        return self.state.head

    def _drop_old_tombstones(self) -> None:
        last = self.state.head - TOMBSTONE_LIFE
        if last <= self.state.floor:
            return
        entries = list(itertools.islice(self.entries_after(self.state.floor), 2 * _SWEPT_PER_TICK))
        for sequence, entry in entries:
            if sequence <= last:
                self.state.floor = sequence
                if decode_change(entry).body is None:
                    self._store.delete(_entry_key(sequence))


def move_logs(old: Sequence[StageContext], new: Sequence[StageContext]) -> Iterator[None]:
    """Put each page in the log of its new shard, yielding after each."""
    logs = [PageLog(context) for context in new]
    for log in map(PageLog, old):
        for url, held in log.held_from(""):
            logs[shard_of(url.encode(), len(logs))].adopt(url, held, log.body(url))
            yield
    for log in logs:
        log.flush()
