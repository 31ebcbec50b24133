"""One WARC, HTML or text file, as chunks of pages."""

import time
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO, cast

import numpy as np

from sketchstream.config import Config
from sketchstream.inputs.batches import Decoded, Page, PageBatch, Rejection
from sketchstream.inputs.files.chunk import CHUNK_PAGES, Chunk
from sketchstream.inputs.files.source import BLOCK_BYTES, FileSource
from sketchstream.inputs.pages.files import read_pages, record_value


class PageFile:
    """After each chunk, `offset` counts the items up to its last page.

    What follows that page may be a record that is cut short, which a later run must read again.
    """

    def __init__(self, source: FileSource, kind: str, config: Config, stream: str) -> None:
        self.offset = 0
        self._items = read_pages(
            kind, source.name, cast(BinaryIO, source), config, stream, time.time_ns() // 10**6
        )

    def chunks(self) -> Iterator[Chunk]:
        held: list[Page | Rejection | str] = []
        size = 0
        for number, item in enumerate(islice(self._items, self.offset, None), self.offset + 1):
            held.append(item)
            if isinstance(item, Page):
                self.offset = number
                size += len(item.html or item.text or "")
            if size >= BLOCK_BYTES or len(held) >= CHUNK_PAGES:
                yield _chunk(held)
                held = []
                size = 0
        if held:
            yield _chunk(held)


def _chunk(items: list[Page | Rejection | str]) -> Chunk:
    pages = [item for item in items if isinstance(item, Page)]
    times_ms = np.array([page.fetched_ms for page in pages], np.int64)
    decoded = Decoded(
        PageBatch(times_ms, np.zeros(len(pages), np.uint32), pages),
        [item for item in items if isinstance(item, Rejection)],
        Counter(item for item in items if isinstance(item, str)),
    )
    return Chunk(decoded, lambda: [record_value(page) for page in pages])
