"""The stage that lends URLs to crawlers. Only shard 0's is used, whatever the number of shards."""

import heapq
from collections import Counter
from collections.abc import Iterator, Mapping

import msgspec

from sketchstream.crawl.urls import host_of
from sketchstream.streams.contract import Clock, Query, Stage, StageContext

LEASES = "leases"
LEASE_SHARD = 0

#: Followed by the URL.
_LEASES = b"l"
#: A request's answer is remembered for this long, for its sender and against its repeats.
_ANSWER_LIFE_MS = 60_000


class LeaseRequest(msgspec.Struct, array_like=True):
    """Asks for the first `limit` of some URLs that are free."""

    id: str
    #: Each with the time of its latest fetch, as the sender saw it.
    wanted: list[tuple[str, int]]
    limit: int
    per_host: int | None
    duration_ms: int
    #: Leased URLs that have been fetched since, in the same form.
    fetched: list[tuple[str, int]]


class Grant(msgspec.Struct, array_like=True):
    """The answer to a `LeaseRequest`."""

    urls: list[str]
    until_ms: int


class _Lease(msgspec.Struct, array_like=True, gc=False):
    until_ms: int
    #: Of the URL's latest fetch before the lease. Any later one ends it.
    tried_ms: int
    #: It stays until its time, since another request may have seen the URL before that fetch.
    is_fetched: bool = False


class LeaseStage(Stage):
    """The URLs that are out on lease. A grant is told only once it is durable."""

    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        self._leases = {
            key[len(_LEASES) :].decode(): msgspec.msgpack.decode(value, type=_Lease)
            for key, value in context.store.scan(_LEASES)
        }
        self._ends = sorted((lease.until_ms, url) for url, lease in self._leases.items())
        #: The URLs that are leased and not known to be fetched.
        self._out = {url for url, lease in self._leases.items() if not lease.is_fetched}
        #: By request, oldest first, each with when it was made.
        self._grants: dict[str, tuple[int, Grant]] = {}
        self._unflushed: set[str] = set()
        self._uncommitted: set[str] = set()

    def apply(self, payload: bytes, rows: slice, clock: Clock) -> None:
        request = msgspec.msgpack.decode(payload, type=LeaseRequest)
        if request.id in self._grants:
            return
        self.tick(clock)
        for url, tried_ms in request.fetched:
            if (lease := self._leases.get(url)) and tried_ms > lease.tried_ms:
                self._save(url, _Lease(lease.until_ms, lease.tried_ms, is_fetched=True))
        self._grants[request.id] = (clock.now_ms, self._grant(request, clock.now_ms))
        self._unflushed.add(request.id)
        self.context.outbox.request_commit()

    def tick(self, clock: Clock) -> bool:
        while self._ends and self._ends[0][0] <= clock.now_ms:
            until_ms, url = heapq.heappop(self._ends)
            if url in self._leases and self._leases[url].until_ms == until_ms:
                del self._leases[url]
                self._out.discard(url)
                self.context.store.delete(_LEASES + url.encode())
        while self._grants:
            oldest, (made_ms, _) = next(iter(self._grants.items()))
            if made_ms + _ANSWER_LIFE_MS > clock.now_ms:
                break
            del self._grants[oldest]
        return False

    def flush(self) -> Iterator[None]:
        self._uncommitted |= self._unflushed
        self._unflushed = set()
        return iter(())

    def committed(self) -> None:
        self._uncommitted = set()

    def gauges(self) -> Mapping[str, float]:
        return {"held": len(self._out)} if self._out else {}

    def leased(self, _: None) -> list[tuple[str, int]]:
        """The URLs that are out, each with the time of its latest fetch before that."""
        return [(url, self._leases[url].tried_ms) for url in self._out]

    def grant(self, request_id: str) -> Grant | None:
        """None until the request has arrived, and what it was granted is durable."""
        if request_id not in self._grants:
            return None
        _, grant = self._grants[request_id]
        is_durable = request_id not in self._unflushed and request_id not in self._uncommitted
        return grant if is_durable or not grant.urls else None

    def _grant(self, request: LeaseRequest, now_ms: int) -> Grant:
        grant = Grant([], now_ms + request.duration_ms)
        hosts = Counter(map(host_of, self._out) if request.per_host else ())
        for url, tried_ms in request.wanted:
            if len(grant.urls) == request.limit:
                break
            lease = self._leases.get(url)
            is_free = lease is None or tried_ms > lease.tried_ms
            if is_free and not (request.per_host and hosts[host_of(url)] >= request.per_host):
                hosts[host_of(url)] += 1
                grant.urls.append(url)
                self._save(url, _Lease(grant.until_ms, tried_ms))
                heapq.heappush(self._ends, (grant.until_ms, url))
        return grant

    def _save(self, url: str, lease: _Lease) -> None:
        self._leases[url] = lease
        if lease.is_fetched:
            self._out.discard(url)
        else:
            self._out.add(url)
        self.context.store.put(_LEASES + url.encode(), msgspec.msgpack.encode(lease))


LEASED = Query(LEASES, LeaseStage.leased)
GRANT = Query(LEASES, LeaseStage.grant)
