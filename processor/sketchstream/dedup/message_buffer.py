"""Gathers a stage's messages into few keyed batches."""

import msgspec

from sketchstream.dedup.records import (
    LEDGER,
    ORIGINALS,
    LedgerMessage,
    Offer,
    OriginalsMessage,
)
from sketchstream.streams.contract import Clock, StageContext, shard_of

_PARCEL_BYTES = 256 * 2**10
_encode = msgspec.msgpack.Encoder().encode


class Mail:
    """Messages to one stage of one shard arrive in the order in which they were posted."""

    def __init__(self, context: StageContext) -> None:
        self._context = context
        self._waiting: dict[tuple[str, int], list[bytes]] = {}

    def to_ledger(self, shard: int, message: LedgerMessage) -> None:
        self._waiting.setdefault((LEDGER, shard), []).append(_encode(message))

    def to_originals(self, shard: int, message: OriginalsMessage) -> None:
        self._waiting.setdefault((ORIGINALS, shard), []).append(_encode(message))

    def offer(self, offer: Offer) -> None:
        self.to_ledger(shard_of(offer.holder.url.encode(), self._context.shards), offer)

    def send(self, clock: Clock) -> None:
        """Call before the stage returns to the runtime."""
        outbox = self._context.outbox
        for (stage, shard), messages in self._waiting.items():
            first = size = 0
            for end, message in enumerate(messages, 1):
                size += len(message)
                if size >= _PARCEL_BYTES or end == len(messages):
                    outbox.send(stage, shard, _encode(list(map(msgspec.Raw, messages[first:end]))))
                    first, size = end, 0
            if shard != self._context.shard and not clock.bounded:
                outbox.request_commit()
        self._waiting.clear()
