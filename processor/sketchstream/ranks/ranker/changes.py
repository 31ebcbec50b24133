"""Entries of the shards' logs as arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchstream.crawl.page_log import Change
from sketchstream_core.arrays import I32, U8
from sketchstream_core.graph.names import Names
from sketchstream_core.graph.standing import Standing
from sketchstream_core.text_column import TextColumn

_UNSEEN = bytes([Standing.UNSEEN])


class ChangedLinks(NamedTuple):
    """Pages by their numbers, and their links end to end."""

    pages: I32
    standings: U8
    degrees: I32
    targets: I32

    @staticmethod
    def of(changes: Sequence[Change], urls: Names) -> "ChangedLinks":
        bodies = [change.body or _UNSEEN for change in changes]
        data = np.frombuffer(b"".join(body[1:] for body in bodies), np.uint8)
        ends = np.flatnonzero(data == ord("\n"))
        return ChangedLinks(
            urls.number(TextColumn.of(change.url.encode() for change in changes)),
            np.array([body[0] for body in bodies], np.uint8),
            np.array([body.count(b"\n") for body in bodies], np.int32),
            urls.number(TextColumn(data, np.append(0, ends + 1)[:-1], ends)),
        )
