"""Gives a spider its next URLs, on lease from the frontier."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Any, Self

from scrapy import Request
from scrapy.crawler import Crawler
from scrapy.exceptions import NotConfigured
from twisted.python.failure import Failure

from sketchstream.errors import UsageError
from sketchstream.ranks.answers import Lease
from sketchstream.scrapy.service import SpiderService

_BUSY_RECHECK_S = 0.05
_EMPTY_RECHECK_S = 0.3
_MAX_LEASED = 1000


class FrontierFollower:
    """The spider middleware that follows the start requests with leased ones, for `parse`."""

    def __init__(self, crawler: Crawler) -> None:
        if not crawler.settings.getbool("SKETCHSTREAM_FRONTIER"):
            raise NotConfigured
        self._crawler = crawler
        self._service = SpiderService(crawler)
        self._limit = min(crawler.settings.getint("CONCURRENT_REQUESTS") or 16, _MAX_LEASED)
        self._idle_timeout_s = crawler.settings.getfloat("SKETCHSTREAM_IDLE_TIMEOUT")

    @classmethod
    def from_crawler(cls, crawler: Crawler) -> Self:
        return cls(crawler)

    async def process_start(self, start: AsyncIterator[Any]) -> AsyncIterator[Any]:
        """The spider stays open while this runs: until the frontier has been exhausted a while."""
        async for each in start:
            yield each
        engine = self._crawler.engine
        assert engine
        busy_at = time.monotonic()
        while engine.running and time.monotonic() < busy_at + self._idle_timeout_s:
            if engine.needs_backout():
                await asyncio.sleep(_BUSY_RECHECK_S)
                busy_at = time.monotonic()
                continue
            lease = await self._lease()
            if lease is None:
                return
            for page in lease.items:
                self._service.count("leased")
                # The frontier decides what is fetched again.
                yield Request(page.url, dont_filter=True, errback=self._failed)
            if engine.downloader.active or not lease.exhausted:
                busy_at = time.monotonic()
            if not lease.items:
                await asyncio.sleep(_EMPTY_RECHECK_S)

    async def _lease(self) -> Lease | None:
        scope = [
            each for each in getattr(self._crawler.spider, "allowed_domains", None) or () if each
        ]
        try:
            return await self._service.call(lambda app: app.lease(limit=self._limit, scope=scope))
        except UsageError as error:
            self._service.give_up(error)
            return None

    async def _failed(self, failure: Failure) -> None:
        """Some failures, such as too many redirects, pass the downloader middleware by."""
        request: Request = failure.request  # type: ignore[attr-defined]
        await self._service.send_failure(request, failure.value or Exception())
