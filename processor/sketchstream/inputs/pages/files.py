"""Tells the formats of page files apart, and reads those that are not JSON."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from sketchstream.config import Config
from sketchstream.config.streams import StreamConfig
from sketchstream.inputs.batches import Page, Rejection
from sketchstream.inputs.pages.charsets import marked_encoding, page_text
from sketchstream.inputs.pages.json_pages import looks_like_html, record_value
from sketchstream.inputs.pages.mirrors import file_url, local_links
from sketchstream.inputs.pages.page_filter import PageFilter, UnusablePageError, place_in_files
from sketchstream.inputs.pages.tables import is_table
from sketchstream.inputs.row_filter import rejection

__all__ = ["format_of", "read_pages", "record_value"]

_BY_SUFFIX = {
    **dict.fromkeys(("html", "htm", "xhtml", "shtml"), "html"),
    **dict.fromkeys(("txt", "text", "md", "markdown", "rst"), "text"),
    **dict.fromkeys(("json", "jsonl", "ndjson"), "json"),
    **dict.fromkeys(
        ("css", "js", "mjs", "map", "svg", "xml", "inv", "cdx", "cdxj", "csv", "tsv", "log")
    ),
}
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"')
_PAGE_OBJECT = re.compile(r'^\s*\{.*"url"\s*:', re.IGNORECASE | re.MULTILINE)
#: What stands for a file's name when there is no file, and so no URL.
_NAMELESS = ("-", "request")
_MARKDOWN_NAME = re.compile(r"\.(md|markdown)(\.gz|\.zstd?)?$", re.IGNORECASE)


def format_of(name: str, head: bytes, settings: StreamConfig) -> str | None:
    """None for what is no page, such as an image or a style sheet."""
    if settings.format:
        return settings.format
    if head.lstrip().startswith(b"WARC/"):
        return "warc"
    text = head.decode(marked_encoding(head) or "latin-1", "replace")
    suffix = re.sub(r"\.(gz|zst|zstd)$", "", Path(name).name.lower()).rpartition(".")[2]
    if not _JSON.match(text) and is_table(text, settings):
        return "csv"
    by_suffix = _BY_SUFFIX.get(suffix, "text")
    if not text.strip() or by_suffix is None or ("\0" in text[:512] and by_suffix != "json"):
        return None
    if by_suffix != "text":
        return by_suffix
    if _JSON.match(text):
        return "json"
    if suffix in _BY_SUFFIX:
        return "text"
    if looks_like_html(text):
        return "html"
    return "json" if name in _NAMELESS or _PAGE_OBJECT.search(text, 0, 4096) else "text"


def read_pages(
    kind: str, name: str, source: BinaryIO, config: Config, stream: str, arrival_ms: int
) -> Iterator[Page | Rejection | str]:
    """Each item is a page, a rejection, or the reason why a record was passed over."""
    for item in _items(kind, name, source, PageFilter(config, stream), arrival_ms):
        if isinstance(item, Page):
            place_in_files(item, arrival_ms)
        yield item


def _items(
    kind: str, name: str, source: BinaryIO, page_filter: PageFilter, arrival_ms: int
) -> Iterator[Page | Rejection | str]:
    if kind == "warc":
        from sketchstream.inputs.pages.warc import warc_pages

        yield from warc_pages(name, source, page_filter, arrival_ms)
        return
    data = bytearray()
    while len(data) <= page_filter.limits.record_size and (block := source.read(2**20)):
        data += block
    try:
        yield _loose_page(kind, name, bytes(data), page_filter, arrival_ms)
    except UnusablePageError as error:
        yield rejection(f"{name}:1", page_filter.stream, str(error), bytes(data[:4096]))


def _loose_page(
    kind: str, name: str, data: bytes, page_filter: PageFilter, arrival_ms: int
) -> Page:
    if len(data) > page_filter.limits.record_size:
        raise page_filter.too_large()
    if name == "request":
        raise UnusablePageError('a page needs a url: send {"url": ..., "html": ...}')
    path = os.path.abspath("/dev/stdin" if name == "-" else name)  # noqa: PTH100 (keeps symlinks)
    page = Page(url=file_url(path), fetched_ms=arrival_ms, source=f"{name}:1")
    text = page_text(data, None, page_filter.settings.encoding)
    if kind == "html":
        page.html = text
        if name != "-":
            page.local_links = (
                local_links(Path(path), text, page_filter.limits.links_per_page) or None
            )
    elif _MARKDOWN_NAME.search(name):
        page.markdown = text
    else:
        page.text = text
    return page
