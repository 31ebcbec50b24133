"""Records to pages. A record holds JSON pages or a WARC, and a tombstone's key is a URL."""

import io
from collections import Counter
from collections.abc import Iterator

import numpy as np

from sketchstream.config import Config
from sketchstream.errors import UsageError
from sketchstream.inputs.batches import Batch, Decoded, Page, PageBatch, Records, Rejection
from sketchstream.inputs.binary.codec import FormatError
from sketchstream.inputs.layout import LayoutError
from sketchstream.inputs.pages.auditing import PageAuditor
from sketchstream.inputs.pages.fields import NAMES, PageFields
from sketchstream.inputs.pages.json_pages import fields_in, json_page, page_of
from sketchstream.inputs.pages.page_filter import PageFilter, UnusablePageError, place_in_files
from sketchstream.inputs.pages.tables import is_table, table_as_lines
from sketchstream.inputs.record_text import decompressed
from sketchstream.inputs.row_filter import RAW_BYTES, number_repeats, rejection
from sketchstream.inputs.scan.json_rows import json_values
from sketchstream.inputs.unsupported import count_unsupported, unsupported_format

#: A page, a rejection, or the reason why something was passed over.
_Item = Page | Rejection | str


class PageDecoder:
    """The decoder of one stream's records of pages."""

    def __init__(self, config: Config, stream: str) -> None:
        self._filter = PageFilter(config, stream)
        self._auditor = PageAuditor(self._filter.settings.fields)
        self._file = ""
        for role in self._filter.settings.fields.keys() - NAMES.keys():
            raise UsageError(f"a page has no {role!r}; its roles are {', '.join(NAMES)}")

    def __call__(self, records: Records) -> Decoded:
        if records.from_file and records.source not in ("", self._file):
            self._file = records.source
            self._auditor = PageAuditor(self._filter.settings.fields)
        pages: list[Page] = []
        origins: list[int] = []
        decoded = Decoded(Batch(np.empty(0, np.int64), np.empty(0, np.uint32)))
        for index in range(records.values.size):
            for place, item in enumerate(self._items(records, index, decoded)):
                if isinstance(item, Page):
                    _place(item, records, index, place)
                    pages.append(item)
                    origins.append(index)
                elif isinstance(item, Rejection):
                    decoded.rejections.append(item)
                else:
                    decoded.skipped[item] += 1
        times_ms = np.array([page.fetched_ms for page in pages], np.int64)
        decoded.batch = PageBatch(times_ms, np.array(origins, np.uint32), pages)
        decoded.choices = self._auditor.choices()
        number_repeats(decoded.rejections, Counter())
        return decoded

    def _items(self, records: Records, index: int, decoded: Decoded) -> Iterator[_Item]:
        page_filter = self._filter
        data = records.values.value(index)
        received_ms = int(records.times_ms[index])
        try:
            if index in records.tombstones:
                data = records.tombstones[index]
                yield page_filter.admit(_removal(data, page_filter, received_ms), received_ms)
            elif records.from_file:
                yield from self._json_items(data, records, index)
            else:
                yield from self._record_items(data, records, index, decoded)
        except (UnusablePageError, FormatError, LayoutError) as error:
            yield rejection(records.locate(index, 0), page_filter.stream, str(error), data)

    def _record_items(
        self, data: bytes, records: Records, index: int, decoded: Decoded
    ) -> Iterator[_Item]:
        page_filter = self._filter
        settings = page_filter.settings
        data = decompressed(data, page_filter.limits)
        if len(data) > page_filter.limits.record_size:
            raise page_filter.too_large()
        if not data or data.isspace():
            raise UnusablePageError("the record is empty")
        if data.startswith(b"WARC/"):
            from sketchstream.inputs.pages.warc import warc_pages

            name = records.locate(index, 0).rpartition(":")[0]
            yield from warc_pages(name, io.BytesIO(data), page_filter, int(records.times_ms[index]))
        elif data.lstrip()[:1] in b"{[":
            yield from self._json_items(data, records, index)
        elif foreign := unsupported_format(data[:4096]):
            needs = count_unsupported(foreign, page_filter.stream, decoded.skipped)
            decoded.needs = decoded.needs or needs
        else:
            if is_table(data[:4096].decode("latin-1"), settings):
                table = io.BytesIO(data)
                data = b"".join(
                    table_as_lines(table, settings, page_filter.limits, settings.encoding)
                )
            yield from self._json_items(data, records, index)

    def _json_items(self, data: bytes, records: Records, index: int) -> Iterator[_Item]:
        limits = self._filter.limits
        line = counted_to = 0
        on_line: Counter[int] = Counter()
        for start, end, fault in json_values(data, limits.nesting):
            line += data.count(b"\n", counted_to, start)
            counted_to = start
            place = records.locate(index, line)
            try:
                if end - start > limits.record_size:
                    raise self._filter.too_large()
                if fault:
                    raise UnusablePageError(fault)
                found = list(fields_in(data[start:end], self._filter))
            except UnusablePageError as error:
                yield rejection(place, self._filter.stream, str(error), data[start:end])
                continue
            if not found:
                yield "record without pages"
            for fields in found:
                on_line[line] += 1
                source = place if on_line[line] == 1 else f"{place} #{on_line[line]}"
                try:
                    yield self._page(fields, source, records, index)
                except UnusablePageError as error:
                    raw = data[start : min(end, start + RAW_BYTES + 1)]
                    yield rejection(place, self._filter.stream, str(error), raw)

    def _page(self, fields: PageFields, source: str, records: Records, index: int) -> Page:
        """A corpus of texts may have no URLs, and then a text's place is its name."""
        received_ms = int(records.times_ms[index])
        self._auditor.observe(fields)
        has_text = any(isinstance(fields.values.get(role), str) for role in ("text", "content"))
        is_nameless = "url" not in fields.values and "url" not in self._filter.settings.fields
        page = page_of(
            fields, self._filter, received_ms, source if has_text and is_nameless else ""
        )
        page.source = source
        return self._filter.admit(page, min(received_ms, records.arrival_ms))


def _place(page: Page, records: Records, index: int, place: int) -> None:
    if records.from_file:
        place_in_files(page, records.arrival_ms)
    else:
        page.arrival = (
            max(0, int(records.times_ms[index])),
            int(records.offsets[index]) << 20 | place,
        )


def _removal(key: bytes, page_filter: PageFilter, received_ms: int) -> Page:
    """The key is the URL, bare or as the JSON that keys the result topics."""
    if key.startswith(b"{"):
        url = json_page(key, page_filter, received_ms).url
    else:
        url = key.decode(errors="replace").strip().strip('"')
    if not url:
        raise UnusablePageError("the record is null, and has no key to name a page to remove")
    return Page(url=url, fetched_ms=received_ms, status=410)
