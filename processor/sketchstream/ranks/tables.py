"""Scores with their URLs, as they travel and are stored.

A shard's pages are cut into blocks in the order of their keys, the hashes of their URLs. A block
is stored under the last key that it covers, so a scan from any key finds that key's block.
"""

from collections.abc import Iterable
from typing import NamedTuple

import cramjam
import mmh3
import msgspec
import numpy as np
from numpy.typing import NDArray

from sketchstream.streams.contract import Store
from sketchstream_core.arrays import I64, U64
from sketchstream_core.graph.standing import Standing
from sketchstream_core.murmur import SEED

LAST_KEY = 2**64 - 1
BLOCK_ROWS = 512
#: Hub and authority are NaN where they are not computed.
ROW = np.dtype(
    [("key", "<u8"), ("rank", "<f8"), ("hub", "<f8"), ("authority", "<f8"), ("standing", "u1")]
)
Rows = NDArray[np.void]


class _Packed(msgspec.Struct, array_like=True):
    rows: memoryview
    urls: memoryview


class _Record(msgspec.Struct, gc=False):
    url: str
    rank: float
    hub: float
    authority: float
    crawled: bool


_unpack = msgspec.msgpack.Decoder(_Packed).decode
_decode_urls = msgspec.msgpack.Decoder(list[bytes]).decode
_encode_json = msgspec.json.Encoder().encode


def key_of(url: str) -> int:
    return mmh3.hash64(url.encode(), SEED, signed=False)[0]


def keys_of(urls: Iterable[str]) -> U64:
    return np.fromiter(map(key_of, urls), np.uint64)


def key_bytes(key: int) -> bytes:
    return key.to_bytes(8, "big")


class RankTable(NamedTuple):
    """Pages' scores, row by row beside their URLs."""

    rows: Rows
    urls: list[bytes]

    @staticmethod
    def decode(encoded: bytes) -> "RankTable":
        urls = _decode_urls(cramjam.zstd.decompress(_unpack(encoded).urls))
        return RankTable(decode_rows(encoded), urls)

    @staticmethod
    def joined(tables: list["RankTable"]) -> "RankTable":
        rows = np.concatenate([np.empty(0, ROW), *(table.rows for table in tables)])
        return RankTable(rows, [url for table in tables for url in table.urls])

    def encode(self) -> bytes:
        urls = bytes(cramjam.zstd.compress(msgspec.msgpack.encode(self.urls), level=1))
        return msgspec.msgpack.encode([self.rows.tobytes(), urls])

    def take(self, places: I64) -> "RankTable":
        return RankTable(self.rows[places], [self.urls[place] for place in places.tolist()])

    def cut(self, rows: slice) -> "RankTable":
        return RankTable(self.rows[rows], self.urls[rows])

    def records(self) -> list[bytes]:
        """Each row as a JSON record of `ranks`."""
        crawled = Standing.CRAWLED.value
        return [
            _encode_json(_Record(url.decode(), rank, hub, authority, standing == crawled))
            for url, (_, rank, hub, authority, standing) in zip(
                self.urls, self.rows.tolist(), strict=True
            )
        ]

    def identities(self) -> list[bytes]:
        return [_encode_json({"url": url.decode()}) for url in self.urls]


EMPTY_TABLE = RankTable(np.empty(0, ROW), [])


def decode_rows(encoded: bytes) -> Rows:
    """An encoded table's numbers alone, which costs next to nothing."""
    return np.frombuffer(_unpack(encoded).rows, ROW)


def block_covering(store: Store, prefix: bytes, key: int) -> tuple[int, bytes]:
    """The last key of the block that covers a key, and the encoded block."""
    for name, block in store.scan(prefix, prefix + key_bytes(key)):
        return int.from_bytes(name[len(prefix) :], "big"), block
    return LAST_KEY, EMPTY_TABLE.encode()


def places_in(sorted_keys: U64, keys: U64) -> I64:
    """Where each key is, or -1."""
    if not len(sorted_keys):
        return np.full(len(keys), -1)
    places = np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)
    return np.where(sorted_keys[places] == keys, places, -1)
