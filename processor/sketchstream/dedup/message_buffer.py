"""Gathers a stage's messages into few keyed batches."""

import msgspec

from sketchstream.dedup.records import (
    CONTENT_STAGE,
    URL_STAGE,
    ContentStageMessage,
    PairsFound,
    UrlStageMessage,
)
from sketchstream.streams.contract import Clock, StageContext, shard_of
from sketchstream.streams.sizes import cut_by_bytes

_BATCH_BYTES = 256 * 2**10
_encode = msgspec.msgpack.Encoder().encode


class MessageBuffer:
    """A stage's unsent messages. Those to one stage of one shard keep their order."""

    def __init__(self, context: StageContext) -> None:
        self._context = context
        self._waiting: dict[tuple[str, int], list[bytes]] = {}

    def to_url_stage(self, shard: int, message: UrlStageMessage) -> None:
        self._waiting.setdefault((URL_STAGE, shard), []).append(_encode(message))

    def to_content_stage(self, shard: int, message: ContentStageMessage) -> None:
        self._waiting.setdefault((CONTENT_STAGE, shard), []).append(_encode(message))

    def to_page(self, found: PairsFound) -> None:
        self.to_url_stage(shard_of(found.page.url.encode(), self._context.shards), found)

    def send(self, clock: Clock) -> None:
        """Call before the stage returns to the runtime."""
        outbox = self._context.outbox
        for (stage, shard), messages in self._waiting.items():
            for part in cut_by_bytes(messages, len, _BATCH_BYTES):
                outbox.send(stage, shard, _encode(list(map(msgspec.Raw, part))))
            if shard != self._context.shard and not clock.bounded:
                outbox.request_commit()
        self._waiting.clear()
