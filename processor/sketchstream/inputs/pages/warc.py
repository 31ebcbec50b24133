"""Pages from WARC and WET archives."""

import io
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

from fastwarc import stream_io
from fastwarc.warc import ArchiveIterator, WarcRecord

from sketchstream.inputs.batches import Page, Rejection
from sketchstream.inputs.pages.charsets import marked_encoding, page_text
from sketchstream.inputs.pages.json_pages import looks_like_html
from sketchstream.inputs.pages.outcomes import (
    NOT_MODIFIED,
    PAGE_TYPES,
    PARTIAL,
    media_type_of,
)
from sketchstream.inputs.pages.page_filter import PageFilter, UnusablePageError
from sketchstream.inputs.row_filter import rejection

_HTML_TYPES = ("text/html", "application/xhtml+xml")
_OTHER_RECORDS = ("warcinfo", "request", "metadata", "continuation")
_BINARY = "application/octet-stream"
_MOST_RESPONSES = 5
_CODINGS: dict[str, Callable[[Any], Any]] = {
    "chunked": stream_io.ChunkedReader,
    "gzip": stream_io.GzipReader,
    "x-gzip": stream_io.GzipReader,
    "deflate": lambda body: _Inflater(body.read()),
    "br": stream_io.BrotliReader,
    "zstd": stream_io.ZstdReader,
}


class _ForwardOnly:
    """fastwarc asks where it is, which a pipe or a decompressor cannot say."""

    def __init__(self, source: BinaryIO) -> None:
        self._source = source
        self._position = 0

    def read(self, size: int = -1) -> bytes:
        data = self._source.read(size)
        self._position += len(data)
        return data

    def close(self) -> None:
        """The source belongs to the caller."""

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        target = offset + (self._position if whence == io.SEEK_CUR else 0)
        if whence == io.SEEK_END or target < self._position:
            raise OSError("the archive can only be read forwards")
        while self._position < target and self.read(min(target - self._position, 2**20)):
            pass
        return self._position


class _Inflater:
    """Servers send "deflate" both with the zlib header that it should have, and without."""

    def __init__(self, data: bytes) -> None:
        has_header = data[:1] == b"x" and int.from_bytes(data[:2]) % 31 == 0
        self._inflater = zlib.decompressobj(zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS)
        self._rest = data

    def read(self, size: int) -> bytes:
        block = self._inflater.decompress(self._rest, size)
        self._rest = self._inflater.unconsumed_tail
        return block


def warc_pages(
    name: str, source: BinaryIO, page_filter: PageFilter, received_ms: int
) -> Iterator[Page | Rejection | str]:
    """One item for each record. Damage that hides the next record is the last rejection."""
    number = 1
    try:
        for record in ArchiveIterator(
            _ForwardOnly(source), parse_http=False, quirks_mode=True, stream_detect=False
        ):
            try:
                yield _page(record, f"{name}:{number}", page_filter, received_ms)
            except (UnusablePageError, OSError) as error:
                url = record.headers.get_bytes(b"WARC-Target-URI") or b""
                yield rejection(f"{name}:{number}", page_filter.stream, str(error), url)
            number += 1
    except (OSError, ValueError) as error:
        reason = f"the archive is damaged from this record on: {error}"
        yield rejection(f"{name}:{number}", page_filter.stream, reason, b"")


def _page(record: WarcRecord, source: str, page_filter: PageFilter, received_ms: int) -> Page | str:
    kind = (record.headers.get("WARC-Type") or "").lower()
    if kind not in ("response", "resource", "conversion", "revisit"):
        return f"a WARC {kind} record" if kind in _OTHER_RECORDS else "another WARC record"
    url = (record.headers.get("WARC-Target-URI") or "").strip().removeprefix("<").removesuffix(">")
    if not url:
        raise UnusablePageError("the record has no WARC-Target-URI")
    if not url.lower().startswith(("http:", "https:", "ftp:", "file:")) or url.endswith(
        "/robots.txt"
    ):
        return "not a web page"
    fetched_ms = page_filter.fetch_time(record.headers.get("WARC-Date"), received_ms)
    page = Page(url=url, fetched_ms=fetched_ms, source=source)
    headers = record.headers
    is_partial = any(headers.get(name) for name in ("WARC-Truncated", "WARC-Segment-Number"))
    # A revisit may leave out the response's headers too.
    if record.is_http and (kind != "revisit" or record.content_length):
        record, headers, page.status = _final_response(record, page_filter)
        page.location = headers.get("Location") if 300 <= page.status < 400 else None
        page.robots = headers.get("X-Robots-Tag")
    if 200 <= page.status < 300 and page.status != PARTIAL:
        if kind == "revisit":
            page.status = NOT_MODIFIED
        elif is_partial:
            page.status = PARTIAL
        else:
            _read_body(page, record, headers, page_filter)
    return page_filter.admit(page, received_ms)


def _read_body(page: Page, record: WarcRecord, headers: Any, page_filter: PageFilter) -> None:
    content_type = (headers.get("Content-Type") or "").lower()
    page.content_type = media_type_of(content_type)
    if page.content_type and page.content_type not in PAGE_TYPES:
        return
    body = _stored_body(record, page_filter)
    for header in ("Transfer-Encoding", "Content-Encoding"):
        for coding in reversed((headers.get(header) or "").lower().split(",")):
            body = _undo(coding.strip(), body, page_filter)
    if b"\0" in body[:512] and not marked_encoding(body):
        page.content_type = _BINARY
        return
    charset = content_type.partition("charset=")[2].split(";")[0].strip(" \"'")
    text = page_text(body, charset, page_filter.settings.encoding)
    if page.content_type in _HTML_TYPES or (not page.content_type and looks_like_html(text)):
        page.html = text
    elif page.content_type == "text/markdown":
        page.markdown = text
    else:
        page.text = text


def _final_response(record: WarcRecord, page_filter: PageFilter) -> tuple[WarcRecord, Any, int]:
    """With its headers and status, past interim ones such as 100 Continue and 103 Early Hints."""
    for _ in range(_MOST_RESPONSES):
        record.parse_http(auto_decode="none", max_header_len=2**20, quirks_mode=True)
        headers = record.http_headers
        if headers is None or headers.status_code is None:
            raise UnusablePageError("the response has no HTTP status line")
        if not 100 <= headers.status_code < 200 or not record.content_length:
            return record, headers, headers.status_code
        rest = _stored_body(record, page_filter)
        record = WarcRecord()
        record.is_http = True
        record.set_bytes_content(rest)
    raise UnusablePageError(f"the first {_MOST_RESPONSES} HTTP responses are all interim ones")


def _stored_body(record: WarcRecord, page_filter: PageFilter) -> bytes:
    if (length := record.content_length) > page_filter.limits.record_size:
        raise page_filter.too_large()
    body = record.reader.read()
    if len(body) < length:
        raise UnusablePageError(f"the archive is truncated: {len(body)} of {length} bytes are here")
    return body


def _undo(coding: str, body: bytes, page_filter: PageFilter) -> bytes:
    """Some crawlers store the decoded body under the original headers, and some cut it short."""
    if coding not in _CODINGS:
        return body
    decoded = bytearray()
    try:
        reader = _CODINGS[coding](io.BytesIO(body))
        while len(decoded) <= page_filter.limits.record_size and (block := reader.read(16_384)):
            decoded += block
    except (OSError, zlib.error):
        return bytes(decoded) or body
    if len(decoded) > page_filter.limits.record_size:
        raise page_filter.too_large()
    return bytes(decoded) or (b"" if len(body) < 32 else body)
