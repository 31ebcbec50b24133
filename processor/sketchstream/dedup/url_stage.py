"""The stage that owns URLs: each page's latest fetch, its pairs, and its expiry."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, takewhile

import msgspec

from sketchstream.crawl.stamps import stamp_of
from sketchstream.dedup.history import PageEntry
from sketchstream.dedup.message_buffer import MessageBuffer
from sketchstream.dedup.pairs import PairStore
from sketchstream.dedup.records import (
    Content,
    Join,
    Leave,
    Match,
    PairsFound,
    Record,
    SignedFetch,
    Target,
    UrlStageMessage,
)
from sketchstream.streams.contract import NEVER, Clock, Stage, StageContext, shard_of

_PAGES = b"p"
_BY_AGE = b"e"
_TOTALS = b"t"
_EXPIRED_A_TICK = 128
#: Small entries take several times their size while they wait for a checkpoint.
_FETCHES_A_CHECKPOINT = 1000
#: About the most rows, or pairs, in one answer.
_ANSWER_SIZE = 4000
MAX_LISTED_PAIRS = 100


class _Totals(Record):
    versions: int = 0
    held: int = 0
    pairs: int = 0
    expired: int = 0


class Census(Record):
    """How many pages a shard holds, and whether they have changed."""

    held: int
    #: Differs from an earlier answer's if a pair, or a page's age or traits, has changed since.
    revision: str


class Paired(Record):
    """A page, and those that it is a duplicate of."""

    url: str
    targets: list[Target]


_encode = msgspec.msgpack.Encoder().encode
_decode_page = msgspec.msgpack.Decoder(PageEntry).decode
_decode_messages = msgspec.msgpack.Decoder(list[UrlStageMessage]).decode
_UNKNOWN = PageEntry()


class UrlStage(Stage):
    """One shard's URLs. It tells the content stages what each has, and publishes their pairs."""

    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        self._store = context.store
        self._messages = MessageBuffer(context)
        self._saved = self._store.get(_TOTALS) or _encode(_Totals())
        self._totals = msgspec.msgpack.decode(self._saved, type=_Totals)
        self._pairs = PairStore(context, self._totals.pairs)
        self._lifetime_ms = context.config.dedup.expire_after
        streams = context.config.streams
        self._streams = [name for name, stream in streams.items() if stream.kind == "pages"]
        self._expired_to = b""
        self._unsaved_fetches = 0
        self._session = uuid.uuid4().hex
        self._revised = 0

    def apply(self, payload: bytes, rows: slice, clock: Clock) -> None:
        changes = self._pairs.changes
        horizon = self._horizon(clock)
        for message in _decode_messages(payload)[rows]:
            if isinstance(message, SignedFetch):
                self._fetched(message, horizon)
                self._unsaved_fetches += 1
            elif isinstance(message, PairsFound):
                if self._get(message.page.url).version == message.page.version:
                    self._pairs.accept(message)
            else:
                self._pairs.retract(message)
        self._messages.send(clock)
        is_awaited = self._pairs.changes != changes and not clock.bounded
        if is_awaited or self._unsaved_fetches >= _FETCHES_A_CHECKPOINT:
            self.context.outbox.request_commit()

    def tick(self, clock: Clock) -> bool:
        busy = self._pairs.go_on_retracting() or self._expire(self._horizon(clock))
        self._messages.send(clock)
        return busy

    def finish(self, clock: Clock) -> bool:
        return self.tick(clock)

    def flush(self) -> Iterator[None]:
        yield from self._pairs.publish()
        self._totals.pairs = self._pairs.count
        self._unsaved_fetches = 0
        if (totals := _encode(self._totals)) != self._saved:
            self._store.put(_TOTALS, totals)
            self._saved = totals

    def gauges(self) -> Mapping[str, float]:
        totals = self._totals
        return {"held": totals.held, "pairs": self._pairs.count, "expired_total": totals.expired}

    def census(self, _: None) -> Census:
        return Census(self._totals.held, f"{self._session}/{self._pairs.changes + self._revised}")

    def entries(self, urls: list[str]) -> list[PageEntry]:
        """A URL that was never fetched has an entry with no fetches."""
        return [self._get(url) for url in urls]

    def pairs_with(self, url: str) -> list[Match]:
        return self._pairs.involving(url, MAX_LISTED_PAIRS)

    def pairs_around(self, urls: list[str]) -> list[Paired]:
        """This shard's pairs that involve any of some pages. Of a large group, only some."""
        edges = (edge for url in urls for edge in self._pairs.edges(url, MAX_LISTED_PAIRS))
        return [Paired(url, [target]) for url, target in edges]

    def urls_from(self, start: str) -> list[tuple[str, bool]]:
        """The next URLs in order, each with whether its page is held. Empty at the end."""
        stored = islice(self._store.scan(_PAGES, _PAGES + start.encode()), _ANSWER_SIZE)
        return [(key[len(_PAGES) :].decode(), _decode_page(value).held) for key, value in stored]

    def paired_from(self, start: str) -> list[Paired]:
        """The next pages, in order of URL, that have earlier duplicates. Empty at the end."""
        rows = []
        size = 0
        for url, targets in self._pairs.scan(start):
            rows.append(Paired(url, targets))
            if (size := size + 1 + len(targets)) > _ANSWER_SIZE:
                break
        return rows

    def move_to(self, new: Sequence["UrlStage"]) -> Iterator[None]:
        """Give each page to the stage of its shard, yielding after each."""
        for key, value in self._store.scan(_PAGES):
            stage = new[shard_of(key[len(_PAGES) :], len(new))]
            stage._store.put(key, value)
            stage._totals.held += _decode_page(value).held
            yield
        for key, name in self._store.scan(_BY_AGE):
            new[shard_of(name, len(new))]._store.put(key, name)
            yield
        yield from self._pairs.move_to([stage._pairs for stage in new])
        new[0]._totals.expired += self._totals.expired
        for stage in new:
            stage._totals.versions = max(stage._totals.versions, self._totals.versions)

    def _get(self, url: str) -> PageEntry:
        stored = self._store.get(_PAGES + url.encode())
        return _decode_page(stored) if stored else _UNKNOWN

    def _fetched(self, fetch: SignedFetch, horizon: bytes) -> None:
        url = fetch.url
        name = url.encode()
        old = self._get(url)
        if max(fetch.stamp, old.renewed) < horizon:
            self._totals.expired += 1
            return
        new = old.after(fetch)
        is_new = new.fingerprint != old.fingerprint or new.fetches[:1] != old.fetches[:1]
        if is_new or (new.fingerprint and new.reference(url) != old.reference(url)):
            self._begin_version(url, old, new, fetch.content)
        self._store.put(_PAGES + name, _encode(new))
        self._totals.held += new.held - old.held
        if old.held and (new.first_seen, new.title, new.traits) != (
            old.first_seen,
            old.title,
            old.traits,
        ):
            self._revised += 1
        if self._lifetime_ms and new.latest != old.latest:
            if old.latest:
                self._store.delete(_BY_AGE + old.latest + name)
            self._store.put(_BY_AGE + new.latest + name, name)

    def _begin_version(
        self, url: str, old: PageEntry, new: PageEntry, fetched: Content | None
    ) -> None:
        self._totals.versions += 1
        new.version = self._totals.versions
        if new.fingerprint:
            # Where the content is the same, its old version keeps the content until it leaves.
            changed = new.fingerprint != old.fingerprint
            content = fetched if fetched and changed else Content(new.fingerprint)
            shard = shard_of(new.fingerprint, self.context.shards)
            self._messages.to_content_stage(shard, Join(new.reference(url), content))
        self._end_version(url, old)

    def _end_version(self, url: str, page: PageEntry) -> None:
        if page.fingerprint:
            self._pairs.clear(url)
            shard = shard_of(page.fingerprint, self.context.shards)
            self._messages.to_content_stage(shard, Leave(page.reference(url), page.fingerprint))

    def _horizon(self, clock: Clock) -> bytes:
        """Pages with no fetch since this stamp have expired."""
        if not self._lifetime_ms:
            return b""
        stream_time_ms = max(
            (clock.streams[name].stream_time_ms for name in self._streams), default=NEVER
        )
        return stamp_of(stream_time_ms - self._lifetime_ms)

    def _expire(self, horizon: bytes) -> bool:
        if not horizon:
            return False
        by_age = self._store.scan(_BY_AGE, self._expired_to)
        due = takewhile(lambda entry: entry[0] < _BY_AGE + horizon, by_age)
        expired = list(islice(due, _EXPIRED_A_TICK))
        for key, name in expired:
            page = self._get(name.decode())
            self._end_version(name.decode(), page)
            self._store.delete(_PAGES + name)
            self._store.delete(key)
            self._totals.held -= page.held
            self._totals.expired += page.held
            self._expired_to = key
        return bool(expired)
