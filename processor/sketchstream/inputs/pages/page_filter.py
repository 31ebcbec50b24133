"""What becomes of a page, whatever format it came in."""

import itertools

from sketchstream.config import Config
from sketchstream.inputs.batches import Page
from sketchstream.inputs.presets import Presets
from sketchstream.inputs.times import parse_time

#: A URL is a stored key, which must fit in one Kafka record even when all of it is escaped.
_MAX_URL_BYTES = 128 * 1024
_places = itertools.count()


class UnusablePageError(ValueError):
    """The message is the reason on `rejected`."""


class PageFilter:
    """The settings and presets by which one stream reads and checks its pages."""

    def __init__(self, config: Config, stream: str) -> None:
        self.stream = stream
        self.settings = config.streams[stream]
        self.limits = config.limits
        self.presets = Presets(config, stream)

    def fetch_time(self, written: object, otherwise_ms: int) -> int:
        """A page with no date, or an unreadable one, is kept."""
        if isinstance(written, bool) or not isinstance(written, str | int | float):
            return otherwise_ms
        try:
            return parse_time(str(written), self.settings.time_format, self.settings.time_zone)
        except ValueError:
            return otherwise_ms

    def admit(self, page: Page, received_ms: int) -> Page:
        """The page, if it is within the limits. Raises `UnusablePageError`."""
        urls = (page.url, page.final_url or "", page.location or "")
        if max(map(len, urls)) > self.limits.field_size:
            raise UnusablePageError(f"the url is over limits.field_size, {self.limits.field_size}")
        if any(len(url.encode(errors="replace")) > _MAX_URL_BYTES for url in urls):
            raise UnusablePageError(f"the url is over {_MAX_URL_BYTES:,} bytes")
        if page.links and len(page.links) > self.limits.links_per_page:
            raise UnusablePageError(
                f"{len(page.links)} links are over limits.links_per_page, "
                f"{self.limits.links_per_page}"
            )
        if page.fetched_ms > received_ms + self.settings.max_future:
            raise UnusablePageError("the time is further in the future than max_future allows")
        return page

    def too_large(self) -> UnusablePageError:
        return UnusablePageError(f"the page is over limits.record_size, {self.limits.record_size}")


def place_in_files(page: Page, arrival_ms: int) -> None:
    """Files have no offsets in common, so their pages are numbered as they are read."""
    page.arrival = (arrival_ms, next(_places))
