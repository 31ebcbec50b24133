"""The firings and resolutions that receivers have yet to take. They wait in the store, in order."""

import hashlib
import itertools

import msgspec

from sketchstream.alerts.messages import DeliveryReceipt
from sketchstream.alerts.records import Alert
from sketchstream.config.alerts import AlertsConfig
from sketchstream.streams.contract import Store

_PREFIX, _CURSORS = b"notification:", b"cursors"
_PAGE = 200
_ALERT = msgspec.msgpack.Decoder(Alert)


class Pending(msgspec.Struct):
    """Consecutive notifications, of which the first has the number `start`."""

    start: int
    alerts: list[Alert]


class _Cursors(msgspec.Struct, array_like=True):
    #: The store holds the notifications from `start` up to `end`.
    start: int = 0
    end: int = 0
    receivers: dict[str, int] = {}


def receiver_id(kind: str, url: str) -> str:
    """A URL may hold a secret, so the store does not."""
    return f"{kind}-{hashlib.sha256(url.encode()).hexdigest()[:16]}"


class Backlog:
    def __init__(self, store: Store, config: AlertsConfig) -> None:
        self._store = store
        stored = store.get(_CURSORS)
        self._cursors = cursors = (
            msgspec.msgpack.decode(stored, type=_Cursors) if stored else _Cursors()
        )
        names = [receiver_id("webhook", url) for url in config.webhooks]
        names += [receiver_id("alertmanager", url) for url in config.alertmanagers]
        # A receiver whose URL was mended is a new one, and starts with all that is still held.
        cursors.receivers = {name: cursors.receivers.get(name, cursors.start) for name in names}
        self._flushed_end = self._durable_end = cursors.end

    @property
    def undelivered(self) -> int:
        return sum(self._cursors.end - at for at in self._cursors.receivers.values())

    def append(self, alert: Alert) -> None:
        if self._cursors.receivers:
            self._store.put(_key(self._cursors.end), msgspec.msgpack.encode(alert))
            self._cursors.end += 1
            self._save()

    def pending(self, taken: DeliveryReceipt) -> Pending:
        """What follows all that a receiver has taken, as far as it is durable."""
        start = max(taken.end, self._cursors.receivers.get(taken.receiver, self._durable_end))
        count = min(_PAGE, self._durable_end - start)
        entries = (
            itertools.islice(self._store.scan(_PREFIX, _key(start)), count) if count > 0 else ()
        )
        return Pending(start, [_ALERT.decode(value) for _, value in entries])

    def note(self, receipt: DeliveryReceipt) -> None:
        cursors = self._cursors
        if cursors.receivers.get(receipt.receiver, receipt.end) < receipt.end <= cursors.end:
            cursors.receivers[receipt.receiver] = receipt.end
            start = min(cursors.receivers.values())
            for number in range(cursors.start, start):
                self._store.delete(_key(number))
            cursors.start = start
            self._save()

    def flushed(self) -> None:
        self._flushed_end = self._cursors.end

    def committed(self) -> None:
        self._durable_end = self._flushed_end

    def _save(self) -> None:
        self._store.put(_CURSORS, msgspec.msgpack.encode(self._cursors))


def _key(number: int) -> bytes:
    return _PREFIX + number.to_bytes(8, "big")
