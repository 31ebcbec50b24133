"""Events sent over HTTP."""

import asyncio
from collections import Counter
from collections.abc import Collection
from typing import Annotated, get_args

import msgspec

from sketchstream.config import Config
from sketchstream.config.streams import SkipReason
from sketchstream.errors import NotFoundError, SketchstreamError, UnavailableError, UsageError
from sketchstream.inputs.batches import Rejection
from sketchstream.inputs.files import Chunk, read_body
from sketchstream.inputs.files.chunk import UnusableFileError
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.route import Route

REJECTIONS_LISTED = 20
#: A compressed body may grow to this many times `web.max_body`.
MAX_EXPANSION = 8


class EventsQuery(msgspec.Struct):
    """The stream that events are sent to."""

    stream: Annotated[str, msgspec.Meta(description="views, flows, pages, or one of your own.")]


class Receipt(msgspec.Struct, kw_only=True):
    """Where the body's events went. `rejections` has the first twenty."""

    accepted: int = 0
    rejected: int = 0
    skipped: dict[str, int] = {}
    rejections: list[Rejection] = []
    warnings: list[str] = []

    @staticmethod
    def of(chunk: Chunk) -> "Receipt":
        decoded = chunk.decoded
        return Receipt(
            accepted=len(decoded.batch.times_ms),
            rejected=len(decoded.rejections),
            skipped=decoded.skipped,
            rejections=decoded.rejections,
            warnings=chunk.warnings,
        )

    def add(self, other: "Receipt") -> None:
        self.accepted += other.accepted
        self.rejected += other.rejected
        self.skipped = dict(Counter(self.skipped) + Counter(other.skipped))
        self.rejections = (self.rejections + other.rejections)[:REJECTIONS_LISTED]
        self.warnings += other.warnings


async def post_events(cluster: Cluster, query: EventsQuery, body: bytes) -> Receipt:
    """Add events to a stream.

    The body is JSON, JSON lines, or any other format that a file may have, whatever its
    Content-Type. The answer comes once the events are durable. Lines that cannot be used are
    published as rejected; a body with no usable event at all also answers 400.
    """
    check_stream(cluster.config.streams, query.stream)
    if not body or body.isspace():
        raise UsageError("the body is empty: send JSON or JSON lines")
    receipt, records, refusal = await asyncio.to_thread(_read, cluster.config, query.stream, body)
    if records:
        await cluster.submit(query.stream, records)
    if refusal:
        raise refusal
    return receipt


def check_stream(streams: Collection[str], name: str) -> None:
    if name not in streams:
        raise NotFoundError(f"there is no stream {name!r}; the streams are {', '.join(streams)}")


def _read(
    config: Config, stream: str, body: bytes
) -> tuple[Receipt, list[bytes], UsageError | None]:
    """The whole body is read before any of it is stored, so a refused one adds no event."""
    receipt = Receipt()
    records = []
    room = MAX_EXPANSION * config.web.max_body
    try:
        for chunk in read_body(config, stream, body):
            values = chunk.record_values()
            room -= sum(map(len, values))
            if room < 0:
                reason = f"the body expands to over {MAX_EXPANSION} times web.max_body"
                return receipt, [], UsageError(f"{reason}: send it in parts")
            records += values
            receipt.add(Receipt.of(chunk))
    except UnavailableError:
        raise
    except SketchstreamError as error:
        if isinstance(error, UnusableFileError) and _is_only_noise(config, stream, receipt):
            return receipt, records, None
        return receipt, [] if receipt.accepted else records, UsageError(str(error))
    return receipt, records, None


def _is_only_noise(config: Config, stream: str, receipt: Receipt) -> bool:
    """A tracker or a log shipper cannot help it if all that it sends at once is a bot's."""
    if not config.streams[stream].page_views or receipt.rejected or not receipt.skipped:
        return False
    return set(receipt.skipped) <= set(get_args(SkipReason))


ROUTES = [Route("POST", "/api/events/{stream}", post_events)]
