"""When each URL of a shard is due: after a failure, with back-off, and for a recrawl."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import msgspec

from sketchstream.crawl.fetches import folding_of
from sketchstream.crawl.page_log import LoggedFetch, PageLog
from sketchstream.crawl.urls import host_of
from sketchstream.inputs.pages.outcomes import FetchOutcome
from sketchstream.ranks.frontier.scope import Scope
from sketchstream.streams.contract import NEVER, StageContext, shard_of
from sketchstream_core.graph.standing import Standing

#: Followed by the URL. It shares a store with the `PageLog`.
_FAILURES = b"f"
#: More than `frontier.max_retries` can be.
_REMEMBERED_FAILURES = 21
_SWEPT_AT_ONCE = 1000
#: The most due URLs that a shard keeps in view, and of one host.
_MAX_DUE = 2000
_MAX_DUE_OF_A_HOST = 500


class UrlState(msgspec.Struct, array_like=True, gc=False):
    """Whether a URL is to be fetched now."""

    is_due: bool
    #: The time of its latest fetch, whatever came of that.
    tried_ms: int


class _Failures(msgspec.Struct, array_like=True, gc=False):
    #: Ascending. Those before the URL's latest success no longer count.
    failed_ms: list[int] = []
    refused_ms: int = NEVER

    @property
    def latest_ms(self) -> int:
        return max([self.refused_ms, *self.failed_ms])


_decode = msgspec.msgpack.Decoder(_Failures).decode


class FetchSchedule:
    """The failed fetches of one shard, read beside its log of pages."""

    def __init__(self, context: StageContext, log: PageLog) -> None:
        self._store = context.store
        self._log = log
        self._settings = context.config.frontier
        self._scope = Scope(
            self._settings.scope, self._settings.exclude, folding_of(context.config)
        )
        self._has_failures = next(self._store.scan(_FAILURES), None) is not None
        #: An ordered set, filled by two sweeps that go round and round.
        self._due: dict[str, None] = {}
        self._failures_from = ""
        self._pages_from = ""

    def note(self, fetches: Iterable[LoggedFetch]) -> None:
        for fetch in fetches:
            if fetch.outcome in (FetchOutcome.FAILED, FetchOutcome.REFUSED):
                self._note_failure(fetch)
            elif self._has_failures:
                failures = self._failures_of(fetch.url)
                if NEVER < failures.latest_ms <= fetch.fetched_ms:
                    self._store.delete(_FAILURES + fetch.url.encode())

    def state_of(self, url: str, now_ms: int) -> UrlState:
        held = self._log.held(url)
        succeeded_ms = held.fetched_ms if held else NEVER
        failures = self._failures_of(url)
        if failures.latest_ms > succeeded_ms:
            return UrlState(self._may_retry(failures, succeeded_ms, now_ms), failures.latest_ms)
        if succeeded_ms == NEVER:
            return UrlState(True, NEVER)
        is_due = self._is_stale(succeeded_ms, now_ms) and self._has_content(url)
        return UrlState(is_due, succeeded_ms)

    def due_again(self, now_ms: int) -> list[str]:
        """URLs that were tried and are due. Each call looks a little further for more."""
        urls = [*self._due, *self._sweep_failures(), *self._sweep_pages(now_ms)]
        self._due = {}
        hosts: Counter[str] = Counter()
        for url in dict.fromkeys(urls):
            host = host_of(url)
            has_room = len(self._due) < _MAX_DUE and hosts[host] < _MAX_DUE_OF_A_HOST
            if has_room and url in self._scope:
                state = self.state_of(url, now_ms)
                if state.is_due and state.tried_ms != NEVER:
                    self._due[url] = None
                    hosts[host] += 1
        return list(self._due)

    def _note_failure(self, fetch: LoggedFetch) -> None:
        self._has_failures = True
        failures = self._failures_of(fetch.url)
        if fetch.outcome is FetchOutcome.REFUSED:
            failures.refused_ms = max(failures.refused_ms, fetch.fetched_ms)
        else:
            times = sorted({*failures.failed_ms, fetch.fetched_ms})
            failures.failed_ms = times[-_REMEMBERED_FAILURES:]
        self._store.put(_FAILURES + fetch.url.encode(), msgspec.msgpack.encode(failures))

    def _failures_of(self, url: str) -> _Failures:
        stored = self._has_failures and self._store.get(_FAILURES + url.encode())
        return _decode(stored) if stored else _Failures()

    def _may_retry(self, failures: _Failures, succeeded_ms: int, now_ms: int) -> bool:
        count = sum(each > succeeded_ms for each in failures.failed_ms)
        if failures.refused_ms > succeeded_ms or count > self._settings.max_retries:
            return False
        return now_ms >= failures.latest_ms + (self._settings.retry_after << count - 1)

    def _is_stale(self, fetched_ms: int, now_ms: int) -> bool:
        age_ms = self._settings.recrawl_after
        return age_ms is not None and NEVER < fetched_ms <= now_ms - age_ms

    def _has_content(self, url: str) -> bool:
        body = self._log.body(url)
        return body is not None and body[0] == Standing.CRAWLED

    def _sweep_failures(self) -> Iterator[str]:
        stored = self._store.scan(_FAILURES, _FAILURES + self._failures_from.encode())
        urls = [key[len(_FAILURES) :].decode() for key, _ in islice(stored, _SWEPT_AT_ONCE)]
        self._failures_from = _after(urls)
        return iter(urls)

    def _sweep_pages(self, now_ms: int) -> Iterator[str]:
        if self._settings.recrawl_after is None:
            return iter(())
        pages = dict(islice(self._log.held_from(self._pages_from), _SWEPT_AT_ONCE))
        self._pages_from = _after(list(pages))
        return (url for url, held in pages.items() if self._is_stale(held.fetched_ms, now_ms))


def move_failures(old: Sequence[StageContext], new: Sequence[StageContext]) -> Iterator[None]:
    """Put each URL's failures in its new shard, yielding after each."""
    for context in old:
        for key, value in context.store.scan(_FAILURES):
            new[shard_of(key[len(_FAILURES) :], len(new))].store.put(key, value)
            yield


def _after(swept: list[str]) -> str:
    """Where a sweep goes on from: the beginning, once it has reached the end."""
    return swept[-1] + "\0" if len(swept) == _SWEPT_AT_ONCE else ""
