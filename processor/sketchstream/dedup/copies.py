"""The exact copies of each content, other than the first of them."""

from collections.abc import Callable, Iterator
from itertools import islice

import msgspec

from sketchstream.dedup.records import PageRef
from sketchstream.streams.contract import Store

_COPIES = b"c"
_UNPAIRED = b"u"
_COPIES_A_STEP = 256
#: Copies that arrive newest first change their first again and again. Pairing them all each time
#: would be quadratic, so all but one step of that work waits until the first has lasted this long.
SETTLING_MS = 3000

_decode = msgspec.msgpack.Decoder(PageRef).decode


class Copies:
    """A shard's exact copies, by fingerprint and then in order of age."""

    def __init__(self, store: Store) -> None:
        self._store = store
        #: For each content whose first has changed: the key to go on from, and when.
        self._unpaired = {key[len(_UNPAIRED) :]: (b"", 0) for key, _ in store.scan(_UNPAIRED)}

    def add(self, fingerprint: bytes, page: PageRef) -> None:
        self._store.put(_key(fingerprint, page), msgspec.msgpack.encode(page))

    def remove(self, fingerprint: bytes, page: PageRef) -> None:
        # A later version of the page may have taken its place.
        stored = self._store.get(_key(fingerprint, page))
        if stored and _decode(stored) == page:
            self._store.delete(_key(fingerprint, page))

    def next_after(self, fingerprint: bytes, first: PageRef) -> PageRef | None:
        stored = next(self._store.scan(_COPIES + fingerprint, _key(fingerprint, first)), None)
        return _decode(stored[1]) if stored else None

    def pair_again(self, fingerprint: bytes, first: PageRef) -> None:
        self._unpaired[fingerprint] = (_key(fingerprint, first), 0)
        self._store.put(_UNPAIRED + fingerprint, b"1")

    def due(self, now_ms: int | None) -> Iterator[tuple[bytes, list[PageRef]]]:
        """The next copies to pair with a new first, by fingerprint. With no time, none waits."""
        for fingerprint, (start, due_ms) in list(self._unpaired.items()):
            if now_ms is not None and now_ms < due_ms:
                continue
            stored = list(islice(self._store.scan(_COPIES + fingerprint, start), _COPIES_A_STEP))
            if len(stored) < _COPIES_A_STEP:
                del self._unpaired[fingerprint]
                self._store.delete(_UNPAIRED + fingerprint)
            else:
                due_ms = due_ms or (now_ms or 0) + SETTLING_MS
                self._unpaired[fingerprint] = (stored[-1][0] + b"\0", due_ms)
            yield fingerprint, [_decode(value) for _, value in stored]


def _key(fingerprint: bytes, page: PageRef) -> bytes:
    return _COPIES + fingerprint + page.since + page.url.encode()


def move_copies(old: Store, store_of: Callable[[bytes], Store]) -> Iterator[None]:
    """Put each entry in the store of its fingerprint, yielding after each."""
    for key, value in old.scan(_COPIES):
        page = _decode(value)
        store_of(key[len(_COPIES) : -len(page.since + page.url.encode())]).put(key, value)
        yield
    for key, value in old.scan(_UNPAIRED):
        store_of(key[len(_UNPAIRED) :]).put(key, value)
        yield
