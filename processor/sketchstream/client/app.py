"""The API's methods, one for each route. `blocking.py` gives each a twin that needs no await."""

import asyncio
import shutil
import tempfile
from collections.abc import Generator, Iterable, Mapping, Sequence
from datetime import date, timedelta
from os import PathLike
from pathlib import Path
from typing import IO, Any, Literal, Self, TypedDict, TypeVar, Unpack

import msgspec

from sketchstream.alerts.records import AlertPage, ChartedAlert, Status, TopSources
from sketchstream.client.bodies import bodies_of, encode_event, is_file, send_bodies
from sketchstream.client.transport import Call, Transport, values_of
from sketchstream.counts.answers import (
    Actives,
    Breakdown,
    Count,
    MetricInfo,
    Overlap,
    PeriodChange,
    Retention,
    Series,
    Top,
    Trending,
)
from sketchstream.dedup.answers import CheckResult, ClusterInfo, DuplicateSummary, PageInfo
from sketchstream.errors import UsageError
from sketchstream.ranks.answers import Lease, RankedHosts, RankedPages, SearchHits
from sketchstream.streams.route import Items
from sketchstream.web.events import Receipt
from sketchstream.web.rates import RatePoint
from sketchstream.web.status import ClusterStatus

T = TypeVar("T")

Events = Iterable[Mapping[str, Any]] | str | PathLike[str] | IO[Any] | bytes | Any
#: ISO 8601, an epoch, "now", "today" or "yesterday". With no offset, it is in `time_zone`.
Time = str | float | date
#: None is the whole stream, and several are their union.
Keys = str | int | Iterable[str | int] | None


class TimeRange(TypedDict, total=False):
    """The API's `from`, `to` and `last`. With none of them, a query covers all time."""

    start: Time | None
    end: Time | None
    last: str | timedelta | None


class Paging(TypedDict, total=False):
    """Which part of a list to give. An answer's `next_offset` is the next `offset`."""

    limit: int
    offset: int


class RangedPaging(TimeRange, Paging, total=False):
    """A part of a list, over a range of time."""


class AsyncApp:
    """An application, embedded or remote. Close it, or use it in `async with`."""

    def __init__(self, transport: Transport) -> None:
        self._open_transport: Transport | None = transport

    def __await__(self) -> Generator[Any, None, Self]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> Self:
        try:
            await self._transport.open()
        except BaseException:
            await self.close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Free all that it holds. An embedded application first commits, and delivers alerts."""
        transport = self._open_transport
        self._open_transport = None
        if transport:
            await transport.close()

    async def send(self, stream: str, events: Events) -> Receipt:
        """Add events to a stream, and return once they are durable and, embedded, queryable.

        `events` is a dict or any number of them; a pandas, Polars or Arrow table; or a file in
        any format that `run` reads, as a path, an open file or its bytes.
        """
        if isinstance(events, str | PathLike):
            return await self._transport.send_file(stream, Path(events))
        if not is_file(events):
            return await send_bodies(self._transport, stream, bodies_of(events))
        with tempfile.TemporaryDirectory(prefix="sketchstream-") as folder:
            copy = Path(folder, "sent")
            await asyncio.to_thread(_save, events, copy)
            return await self._transport.send_file(stream, copy)

    async def metrics(self) -> Items[MetricInfo]:
        """The metrics, each with the range of time that it has counted."""
        return await self._get("/api/metrics", Items[MetricInfo])

    async def count(
        self,
        metric: str = "viewers",
        key: Keys = None,
        *,
        prefix: str | None = None,
        **when: Unpack[TimeRange],
    ) -> Count:
        """The distinct count of some keys, or of the whole stream, with its bounds."""
        return await self._get("/api/counts", Count, metric=metric, key=key, prefix=prefix, **when)

    async def series(
        self,
        metric: str = "viewers",
        key: Keys = None,
        *,
        prefix: str | None = None,
        window: str | None = None,
        **when: Unpack[TimeRange],
    ) -> Series:
        """The count in each window of a range."""
        return await self._get(
            "/api/series", Series, metric=metric, key=key, prefix=prefix, window=window, **when
        )

    async def top(
        self,
        metric: str = "viewers",
        *,
        by: Literal["distinct", "events"] = "distinct",
        prefix: str | None = None,
        contains: str | None = None,
        **part: Unpack[RangedPaging],
    ) -> Top:
        """The largest keys, of all or of those that a search finds."""
        return await self._get(
            "/api/top", Top, metric=metric, by=by, prefix=prefix, contains=contains, **part
        )

    async def breakdown(
        self,
        metric: str = "viewers",
        key: str | int | None = None,
        *,
        dimension: str,
        by: Literal["distinct", "events"] = "distinct",
        **part: Unpack[RangedPaging],
    ) -> Breakdown:
        """The distinct count by referrer, device or another dimension."""
        return await self._get(
            "/api/breakdown", Breakdown, metric=metric, key=key, dimension=dimension, by=by, **part
        )

    async def change(
        self,
        metric: str = "viewers",
        key: Keys = None,
        *,
        prefix: str | None = None,
        **when: Unpack[TimeRange],
    ) -> PeriodChange:
        """A range against the period before."""
        return await self._get(
            "/api/change", PeriodChange, metric=metric, key=key, prefix=prefix, **when
        )

    async def actives(
        self,
        metric: str = "viewers",
        key: Keys = None,
        *,
        prefix: str | None = None,
        end: Time | None = None,
    ) -> Actives:
        """Daily, weekly and monthly actives."""
        return await self._get(
            "/api/actives", Actives, metric=metric, key=key, prefix=prefix, end=end
        )

    async def retention(
        self,
        metric: str = "viewers",
        key: Keys = None,
        *,
        prefix: str | None = None,
        window: Literal["1d", "1w", "1mo"] | None = None,
        periods: int | None = None,
        end: Time | None = None,
    ) -> Retention:
        """For each day, week or month, how many of its audience came back in each later one."""
        return await self._get(
            "/api/retention",
            Retention,
            metric=metric,
            key=key,
            prefix=prefix,
            window=window,
            periods=periods,
            end=end,
        )

    async def trending(
        self,
        metric: str = "viewers",
        *,
        by: Literal["distinct", "events"] = "distinct",
        **part: Unpack[RangedPaging],
    ) -> Trending:
        """The keys that grew most against the period before."""
        return await self._get("/api/trending", Trending, metric=metric, by=by, **part)

    async def overlap(
        self,
        metric: str = "viewers",
        key: Keys = None,
        *,
        b_from: Time | None = None,
        b_to: Time | None = None,
        **when: Unpack[TimeRange],
    ) -> Overlap:
        """The audience that two keys, or two periods, share."""
        return await self._get(
            "/api/overlap", Overlap, metric=metric, key=key, b_from=b_from, b_to=b_to, **when
        )

    async def sketch(
        self,
        metric: str = "viewers",
        key: Keys = None,
        *,
        prefix: str | None = None,
        format: Literal["native", "datasketches"] = "native",  # noqa: A002  The API's name.
        **when: Unpack[TimeRange],
    ) -> bytes:
        """The merged sketch behind a count."""
        parameters = _named(
            {"metric": metric, "key": key, "prefix": prefix, "format": format, **when}
        )
        return await self._transport.call(Call("GET", "/api/sketch", parameters))

    async def alerts(
        self,
        *,
        status: Status | None = None,
        rule: str | None = None,
        subject: str | None = None,
        **part: Unpack[Paging],
    ) -> AlertPage:
        """Firing and recent alerts."""
        return await self._get(
            "/api/alerts", AlertPage, status=status, rule=rule, subject=subject, **part
        )

    async def alert(self, id: str) -> ChartedAlert:  # noqa: A002  The API's name.
        """One alert, with its count over time against its threshold."""
        return await self._get("/api/alerts/{id}", ChartedAlert, id=id)

    async def sources(self, *, limit: int | None = None) -> TopSources:
        """The addresses that reached most destinations in the latest five minutes of flows."""
        return await self._get("/api/sources", TopSources, limit=limit)

    async def check(self, page: Mapping[str, Any] | str | bytes) -> CheckResult:
        """Whether to keep a page, and its near-duplicates. It is a dict, or HTML or text."""
        if isinstance(page, str):
            page = page.encode(errors="replace")
        body = page if isinstance(page, bytes) else encode_event(page)
        return await self._answer(Call("POST", "/api/check", body=body), CheckResult)

    async def page(self, url: str) -> PageInfo:
        """One page, and its duplicates."""
        return await self._get("/api/pages", PageInfo, url=url, ranked=True)

    async def clusters(
        self, *, members: int | None = None, **part: Unpack[Paging]
    ) -> Items[ClusterInfo]:
        """Groups of duplicates, largest first."""
        return await self._get(
            "/api/clusters", Items[ClusterInfo], members=members, ranked=True, **part
        )

    async def duplicates(self) -> DuplicateSummary:
        """How many pages are held, and how many of them are duplicates."""
        return await self._get("/api/duplicates", DuplicateSummary, ranked=True)

    async def ranks(
        self, *, by: Literal["rank", "hub", "authority"] = "rank", **part: Unpack[Paging]
    ) -> RankedPages:
        """The pages with the highest scores."""
        return await self._get("/api/ranks", RankedPages, by=by, ranked=True, **part)

    async def hosts(self, **part: Unpack[Paging]) -> RankedHosts:
        """Hosts by the sum of their pages' ranks."""
        return await self._get("/api/hosts", RankedHosts, ranked=True, **part)

    async def frontier(
        self, *, scope: Sequence[str] = (), per_host: int | None = None, **part: Unpack[Paging]
    ) -> RankedPages:
        """The best-ranked URLs that are due to be fetched, and are not out on lease."""
        return await self._get(
            "/api/frontier", RankedPages, scope=scope, per_host=per_host, ranked=True, **part
        )

    async def lease(
        self,
        limit: int | None = None,
        *,
        scope: Sequence[str] = (),
        per_host: int | None = None,
        seconds: float | None = None,
    ) -> Lease:
        """URLs that no other crawler is given until they are fetched, or the lease ends."""
        parameters = {"limit": limit, "scope": scope, "per_host": per_host, "seconds": seconds}
        call = Call("POST", "/api/frontier/lease", parameters, ranked=True)
        return await self._answer(call, Lease)

    async def search(
        self, q: str, *, order: Literal["relevance", "rank"] = "relevance", **part: Unpack[Paging]
    ) -> SearchHits:
        """The pages that have all the words of `q`, best match first."""
        return await self._get("/api/search", SearchHits, q=q, order=order, ranked=True, **part)

    async def status(self) -> ClusterStatus:
        """Lag, rates, rejects and assignment, over all workers."""
        return await self._get("/api/status", ClusterStatus)

    async def rates(self) -> Items[RatePoint]:
        """Rates and lag over about the last ten minutes."""
        return await self._get("/api/rates", Items[RatePoint])

    @property
    def _transport(self) -> Transport:
        if self._open_transport is None:
            raise UsageError("the application has been closed")
        return self._open_transport

    async def _get(
        self, path: str, answer: type[T], /, *, ranked: bool = False, **parameters: object
    ) -> T:
        return await self._answer(Call("GET", path, _named(parameters), ranked=ranked), answer)

    async def _answer(self, call: Call, answer: type[T]) -> T:
        return msgspec.json.decode(await self._transport.call(call), type=answer)


def _named(parameters: Mapping[str, object]) -> dict[str, object]:
    """Under the API's names: `from` is a keyword in Python."""
    if (key := parameters.get("key")) is not None:
        if (keys := values_of(key)) in ([], [""]):
            raise UsageError("the key is empty; leave it out to ask about the whole stream")
        parameters = {**parameters, "key": keys}
    names = {"start": "from", "end": "to"}
    return {names.get(name, name): value for name, value in parameters.items()}


def _save(content: Any, path: Path) -> None:
    """Bytes, or an open file."""
    if isinstance(content, bytes | bytearray | memoryview):
        path.write_bytes(content)
        return
    is_text = isinstance(content.read(0), str)
    with path.open("w", encoding="utf-8", newline="") if is_text else path.open("wb") as file:
        shutil.copyfileobj(content, file)
