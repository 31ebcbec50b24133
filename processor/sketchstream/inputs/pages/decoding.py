"""Records to pages. A record holds JSON pages or a WARC, and a tombstone's key is a URL."""

import io
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from sketchstream.config import Config
from sketchstream.errors import UsageError
from sketchstream.inputs.batches import Decoded, Page, PageBatch, Records, Rejection
from sketchstream.inputs.pages.json_pages import NAMES, json_page
from sketchstream.inputs.pages.screening import Screen, UnusablePageError, place_in_files
from sketchstream.inputs.scan.json_rows import json_values
from sketchstream.inputs.screen import rejection
from sketchstream.inputs.unsupported import count_unsupported, unsupported_format


def decoder_for(config: Config, stream: str) -> Callable[[Records], Decoded]:
    screen = Screen(config, stream)
    for role in screen.settings.fields.keys() - NAMES.keys():
        raise UsageError(f"a page has no {role!r}; its roles are {', '.join(NAMES)}")

    def decode(records: Records) -> Decoded:
        pages: list[Page] = []
        origins: list[int] = []
        rejections: list[Rejection] = []
        skipped: Counter[str] = Counter()
        for index in range(records.values.size):
            for place, item in enumerate(_items(records, index, screen, skipped)):
                if isinstance(item, Page):
                    _place(item, records, index, place)
                    pages.append(item)
                    origins.append(index)
                elif isinstance(item, Rejection):
                    rejections.append(item)
                else:
                    skipped[item] += 1
        times_ms = np.array([page.fetched_ms for page in pages], np.int64)
        return Decoded(
            PageBatch(times_ms, np.array(origins, np.uint32), pages), rejections, skipped
        )

    return decode


def _place(page: Page, records: Records, index: int, place: int) -> None:
    if records.from_file:
        place_in_files(page, records.arrival_ms)
    else:
        page.arrival = (
            max(0, int(records.times_ms[index])),
            int(records.offsets[index]) << 20 | place,
        )


def _items(
    records: Records, index: int, screen: Screen, skipped: Counter[str]
) -> Iterator[Page | Rejection | str]:
    data, received_ms = records.values.value(index), int(records.times_ms[index])
    try:
        if index in records.tombstones:
            data = records.tombstones[index]
            yield screen.admit(_removal(data, screen, received_ms), received_ms)
        elif records.from_file:
            yield from _json_items(data, records, index, screen)
        elif len(data) > screen.limits.record_size:
            raise screen.too_large()
        elif not data or data.isspace():
            raise UnusablePageError("the record is empty")
        elif data.startswith(b"WARC/"):
            from sketchstream.inputs.pages.warc import warc_pages

            name = records.locate(index, 0).rpartition(":")[0]
            yield from warc_pages(name, io.BytesIO(data), screen, received_ms)
        elif foreign := unsupported_format(data[:4096]):
            count_unsupported(foreign, screen.stream, skipped)
        else:
            yield from _json_items(data, records, index, screen)
    except UnusablePageError as error:
        yield rejection(records.locate(index, 0), screen.stream, str(error), data)


def _json_items(
    data: bytes, records: Records, index: int, screen: Screen
) -> Iterator[Page | Rejection | str]:
    received_ms = int(records.times_ms[index])
    line = counted_to = 0
    for start, end, fault in json_values(data, screen.limits.nesting):
        line += data.count(b"\n", counted_to, start)
        counted_to = start
        source = records.locate(index, line)
        try:
            if end - start > screen.limits.record_size:
                raise screen.too_large()
            if fault:
                raise UnusablePageError(fault)
            page = json_page(data[start:end], screen, received_ms)
            page.source = source
            yield screen.admit(page, min(received_ms, records.arrival_ms))
        except UnusablePageError as error:
            yield rejection(source, screen.stream, str(error), data[start:end])


def _removal(key: bytes, screen: Screen, received_ms: int) -> Page:
    """The key is the URL, bare or as the JSON that keys the result topics."""
    if key.startswith(b"{"):
        url = json_page(key, screen, received_ms).url
    else:
        url = key.decode(errors="replace").strip().strip('"')
    if not url:
        raise UnusablePageError("the record is null, and has no key to name a page to remove")
    return Page(url=url, fetched_ms=received_ms, status=410)
