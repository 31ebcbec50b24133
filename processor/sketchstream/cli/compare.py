"""`sketchstream compare`: two documents' similarities and distances."""

import contextlib
from typing import TYPE_CHECKING, Annotated

import typer

from sketchstream.cli.options import ConfigFile, Encoding
from sketchstream.errors import SketchstreamError, UsageError

if TYPE_CHECKING:
    from sketchstream.config import Config
    from sketchstream.crawl.fetches import ParsedPage
    from sketchstream.dedup.comparison import Comparison
    from sketchstream.inputs.batches import Page

_DOCUMENT = "A text or HTML file, one page in JSON, or - for standard input."


def command(
    first: Annotated[str, typer.Argument(metavar="A", help=_DOCUMENT)],
    second: Annotated[str, typer.Argument(metavar="B", help="The other.")],
    shingle: Annotated[
        str | None, typer.Option(metavar="UNIT", help="words (default) or characters.")
    ] = None,
    shingle_size: Annotated[
        int | None, typer.Option(metavar="N", help="Units in a shingle (default: 5).")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    encoding: Encoding = None,
    config_file: ConfigFile = None,
) -> None:
    """Print two documents' similarities and distances."""
    import msgspec

    from sketchstream.config.loading import load_config
    from sketchstream.dedup.comparison import compare

    flags = {
        "dedup": {"shingle": shingle, "shingle_size": shingle_size},
        "streams": {"pages": {"encoding": encoding}},
    }
    config = load_config(config_file, flags)
    one = _parsed(first, config)
    other = _parsed(second, config)
    try:
        comparison = compare(one, other, config.dedup)
    except ValueError as error:
        raise SketchstreamError(f"the embeddings differ in length: {error}") from None
    print(msgspec.json.encode(comparison).decode() if as_json else _table(comparison))


def _parsed(path: str, config: "Config") -> "ParsedPage":
    import asyncio

    from sketchstream.crawl.parsing import parse

    page = _read(path, config)
    try:
        return asyncio.run(parse(page, config))
    except UsageError as error:
        raise SketchstreamError(f"{path}: {error}") from None


def _read(path: str, config: "Config") -> "Page":
    from sketchstream.inputs.batches import Page
    from sketchstream.inputs.files import total_bytes
    from sketchstream.inputs.files.source import open_source
    from sketchstream.inputs.pages.charsets import page_text
    from sketchstream.inputs.pages.json_pages import json_page, looks_like_html
    from sketchstream.inputs.pages.page_filter import PageFilter, UnusablePageError

    total_bytes([path])
    page_filter = PageFilter(config, "pages")
    data = bytearray()
    with open_source(path) as source:
        while len(data) <= config.limits.record_size and (block := source.read(2**20)):
            data += block
        if (
            problem := page_filter.too_large()
            if len(data) > config.limits.record_size
            else source.damage
        ):
            raise SketchstreamError(f"{path}: {problem}")
    text = page_text(bytes(data), None, page_filter.settings.encoding)
    if "\0" in text[:4096] or text.startswith("%PDF-"):
        raise SketchstreamError(f"{path} is not text, HTML or JSON")
    if looks_like_html(text) or path.lower().endswith((".html", ".htm")):
        return Page(url=path, fetched_ms=0, html=text)
    with contextlib.suppress(UnusablePageError):
        page = json_page(text.encode(), page_filter, 0, default_url=path)
        if page.text or page.html or page.markdown or page.embedding:
            return page
    return Page(url=path, fetched_ms=0, text=text)


def _table(found: "Comparison") -> str:
    vectors = "embeddings" if found.by_embedding else "word counts"
    cosine = f"none     {vectors}; one is empty"
    if found.cosine is not None:
        cosine = f"{found.cosine:<8.4f} {vectors}; an angle of {found.angle_degrees:.2f} degrees"
    edit = "none     too long to compute" if found.edit is None else f"{found.edit:<8} characters"
    rows = {
        "jaccard": f"{found.jaccard:<8.4f} exact; {found.shingles[0]} and {found.shingles[1]} "
        "shingles",
        "estimated jaccard": f"{found.estimated_jaccard:<8.4f} MinHash; 95% bounds "
        f"{found.low:.2f} to {found.high:.2f}",
        "cosine": cosine,
        "euclidean distance": f"{found.euclidean:<8.4f} {vectors}",
        "edit distance": edit,
        "hamming distance": f"{found.hamming:<8} of 64 SimHash bits",
        "near-duplicates": "yes" if found.duplicates else "no",
    }
    return "\n".join(f"{name:<20}{text}" for name, text in rows.items())
