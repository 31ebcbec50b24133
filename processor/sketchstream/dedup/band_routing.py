"""Tells a new content which other shards may hold one like it, so that no other is asked.

Each band key has an owner, which knows the shards that have that key. Of two contents that share
one, the second to reach the owner is told of the first's shard.

An owner stores nothing of this. Once loaded, it has every shard list its keys, and puts new ones
aside until all have. So state from any release, and from any number of shards, needs no migration.
"""

import uuid
from collections.abc import Iterator
from itertools import islice

import msgspec
import numpy as np

from sketchstream.dedup.lsh_store import LshStore
from sketchstream.dedup.message_buffer import MessageBuffer
from sketchstream.dedup.records import BandKeys, KeysListed, KeysRequest, SharedKeys
from sketchstream.streams.contract import StageContext
from sketchstream_core.arrays import I64, U32
from sketchstream_core.similarity.key_directory import DISTINCT_SHARDS, KeyDirectory

#: Followed by the shard that asked.
_REQUESTS = b"q"
_PUT_ASIDE = b"w"
_LISTED_A_TICK = 4096
_TAKEN_UP_A_TICK = 16
#: The keys of contents that are gone stay, until there are as many of them as of the rest.
_FEW_KEYS = 100_000
#: A canonical URL's key counts as of this band.
_CANONICAL_BAND = 0


def _owners(keys: U32, bands: I64 | int, shards: int) -> I64:
    """The band counts, so that keys of two bands that are equal by chance seldom meet."""
    return (keys.astype(np.int64) + bands) % shards


class KeySender:
    """Sends the keys of one shard's contents to their owners."""

    def __init__(self, context: StageContext, contents: LshStore, messages: MessageBuffer) -> None:
        self._context = context
        self._contents = contents
        self._messages = messages
        self._begun: list[tuple[int, bytes, bytes]] = []
        self._listings = {
            (owner := int.from_bytes(key[len(_REQUESTS) :])): self._listing(owner, request_id)
            for key, request_id in context.store.scan(_REQUESTS)
        }

    def announce(self, slot: int, code: bytes, canonical: bytes) -> None:
        if self._context.shards > 1:
            self._begun.append((slot, code[: 4 * self._contents.bands], canonical[:4]))

    def send_announced(self) -> None:
        if not self._begun:
            return
        bands = self._contents.bands
        slots, codes, canonicals = zip(*self._begun, strict=True)
        self._begun = []
        named = [slot for slot, canonical in zip(slots, canonicals, strict=True) if canonical]
        keys = np.frombuffer(b"".join(codes + canonicals), np.uint32)
        key_slots = np.append(np.repeat(slots, bands), named).astype(np.uint32)
        key_bands = np.full(len(keys), _CANONICAL_BAND)
        key_bands[: len(slots) * bands] = np.tile(np.arange(bands), len(slots))
        owners = _owners(keys, key_bands, self._context.shards)
        for owner in np.unique(owners).tolist():
            its = owners == owner
            message = BandKeys(
                self._context.shard,
                keys[its].tobytes(),
                key_slots[its].tobytes(),
                len(self._contents),
            )
            self._messages.to_content_stage(owner, message)

    def on_request(self, request: KeysRequest) -> None:
        self._context.store.put(_REQUESTS + request.sender.to_bytes(4), request.id)
        self._listings[request.sender] = self._listing(request.sender, request.id)

    def list_some(self) -> bool:
        """True if there was anything to do."""
        for owner, listing in self._listings.items():
            listed = next(listing)
            self._messages.to_content_stage(owner, listed)
            if listed.completes:
                del self._listings[owner]
                self._context.store.delete(_REQUESTS + owner.to_bytes(4))
            return True
        return False

    def _listing(self, owner: int, request_id: bytes) -> Iterator[KeysListed]:
        """What is added meanwhile is announced, so it does no harm that this may miss it."""
        here = self._context.shard
        shards = self._context.shards
        for keys in self._contents.all_band_keys(_LISTED_A_TICK):
            its = _owners(keys, np.arange(keys.shape[1]), shards) == owner
            yield KeysListed(here, keys[its].tobytes())
        for canonicals in self._contents.all_canonicals(_LISTED_A_TICK):
            keys = np.frombuffer(b"".join(each[:4] for each in canonicals), np.uint32)
            yield KeysListed(here, keys[_owners(keys, _CANONICAL_BAND, shards) == owner].tobytes())
        yield KeysListed(here, b"", request_id)


class KeyOwner:
    """One shard's share of all keys, each with the shards that have it."""

    def __init__(self, context: StageContext, bands: int, messages: MessageBuffer) -> None:
        self._context = context
        self._keys_a_content = bands + 1
        self._messages = messages
        self._directory = KeyDirectory()
        #: Empty until the shards have been asked for their keys.
        self._request_id = b""
        self._awaited: set[int] = set()
        self._held: dict[int, int] = {}
        self._size_when_listed = 0
        stored = context.store.scan(_PUT_ASIDE)
        numbers = [int.from_bytes(key[len(_PUT_ASIDE) :]) for key, _ in stored]
        self._put_aside = range(numbers[0], numbers[-1] + 1) if numbers else range(0)
        self.lookups = 0

    def on_keys(self, message: BandKeys) -> None:
        self._held[message.sender] = message.held
        if not self._request_id or self._is_mostly_stale():
            self._ask_for_all()
        if self._awaited:
            end = self._put_aside.stop
            self._context.store.put(_PUT_ASIDE + end.to_bytes(8), msgspec.msgpack.encode(message))
            self._put_aside = range(self._put_aside.start, end + 1)
        else:
            self._answer(message)

    def on_listed(self, listed: KeysListed) -> None:
        self._directory.add(np.frombuffer(listed.keys, np.uint32), listed.sender)
        if listed.completes == self._request_id:
            self._awaited.discard(listed.sender)
            self._size_when_listed = len(self._directory)

    def take_up_some(self) -> bool:
        """Answer what was put aside. True if there was anything to do."""
        if not self._put_aside or self._awaited:
            return False
        if not self._request_id:
            self._ask_for_all()
            return True
        store = self._context.store
        first = _PUT_ASIDE + self._put_aside.start.to_bytes(8)
        for key, value in list(islice(store.scan(_PUT_ASIDE, first), _TAKEN_UP_A_TICK)):
            self._answer(msgspec.msgpack.decode(value, type=BandKeys))
            store.delete(key)
        self._put_aside = self._put_aside[_TAKEN_UP_A_TICK:] or range(0)
        return True

    def _ask_for_all(self) -> None:
        self._directory = KeyDirectory()
        self._request_id = uuid.uuid4().bytes
        self._awaited = set(range(self._context.shards))
        request = KeysRequest(self._context.shard, self._request_id)
        for shard in range(self._context.shards):
            self._messages.to_content_stage(shard, request)

    def _is_mostly_stale(self) -> bool:
        live = self._keys_a_content * max(self._held.values())
        most = 2 * max(live, self._size_when_listed) + _FEW_KEYS
        return not self._awaited and len(self._directory) > most

    def _answer(self, message: BandKeys) -> None:
        keys = np.frombuffer(message.keys, np.uint32)
        slots = np.frombuffer(message.slots, np.uint32).tolist()
        shards = self._context.shards
        self.lookups += len(keys)
        hits = self._directory.add(keys, message.sender)
        if shards > DISTINCT_SHARDS:
            hits += [(place, message.sender % DISTINCT_SHARDS) for place in range(len(keys))]
        found = {
            (slots[place], shard)
            for place, first in hits
            for shard in range(first, shards, DISTINCT_SHARDS)
            if shard != message.sender
        }
        if found:
            self._messages.to_content_stage(message.sender, SharedKeys(sorted(found)))
