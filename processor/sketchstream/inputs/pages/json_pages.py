"""A page from a JSON object, under the field names that crawlers use."""

import base64
import json
import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

import msgspec

from sketchstream.inputs.batches import Page
from sketchstream.inputs.pages.charsets import page_text
from sketchstream.inputs.pages.fields import PageFields, page_fields
from sketchstream.inputs.pages.outcomes import NO_RESPONSE, media_type_of
from sketchstream.inputs.pages.page_filter import PageFilter, UnusablePageError

T = TypeVar("T")

_MARKUP = re.compile(r"\s*<(!doctype|\?xml|!--|[a-z][a-z0-9]*[\s>/])", re.IGNORECASE)
_MARKDOWN_LINK = re.compile(r"\]\((?:https?:|\.{0,2}/)")
_SURROGATE = re.compile("[\ud800-\udfff]")
_LARGEST_FLOAT32 = 3.4e38


def looks_like_html(text: str) -> bool:
    return bool(_MARKUP.match(text, 0, 4096))


def json_page(
    data: bytes, page_filter: PageFilter, received_ms: int, default_url: str = ""
) -> Page:
    """The first page in a JSON object. Raises `UnusablePageError`."""
    for fields in fields_in(data, page_filter):
        return page_of(fields, page_filter, received_ms, default_url)
    raise UnusablePageError("the object holds no page")


def fields_in(data: bytes, page_filter: PageFilter) -> Iterator[PageFields]:
    return page_fields(_object(data), page_filter.presets, page_filter.settings.fields)


def page_of(
    fields: PageFields, page_filter: PageFilter, received_ms: int, default_url: str
) -> Page:
    """Raises `UnusablePageError`."""
    found = fields.values
    url = (_text(found, "url") or "").strip() or default_url
    if not url:
        raise UnusablePageError(
            "the page has no url; name its field with --field url=NAME (fields)"
        )
    page = Page(
        url=url,
        fetched_ms=page_filter.fetch_time(found.get("ts"), received_ms),
        html=_text(found, "html"),
        text=_text(found, "text"),
        title=_text(found, "title"),
        links=_links(found.get("links")),
        status=_status(found.get("status")),
        final_url=(_optional(found, "final_url", str) or "").strip() or None,
        content_type=media_type_of(_optional(found, "content_type", str)),
        robots=_optional(found, "robots", str),
        local_links=_optional(found, "local_links", dict[str, str]),
        embedding=_embedding(found.get("embedding")),
        markdown=_optional(found, "markdown", str),
    )
    if 300 <= page.status < 400:
        page.location = _text(found, "location")
    content = found.get("content")
    if isinstance(content, str) and page.html is None and page.text is None:
        in_base64 = page_filter.presets.producer(fields.plan).base64
        _take_content(page, _from_base64(content) if in_base64 else content)
    if fields.failed and 200 <= page.status < 300:
        page.status = NO_RESPONSE
    return page


def _from_base64(content: str) -> str:
    """Unchanged if it is not in base64, which is a setting of the crawler."""
    try:
        return page_text(base64.b64decode(content.replace("\n", ""), validate=True), None)
    except ValueError:
        return content


def _take_content(page: Page, content: str) -> None:
    if content.startswith("%PDF-"):
        page.content_type = "application/pdf"
    elif looks_like_html(content):
        page.html = content
    elif page.markdown is None and _MARKDOWN_LINK.search(content):
        page.markdown = content
    else:
        page.text = content


def record_value(page: Page) -> bytes:
    """The JSON that reads back as this page."""
    fields = {
        name: value for name, value in msgspec.structs.asdict(page).items() if value is not None
    }
    del fields["arrival"], fields["source"]
    written = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=fields.pop("fetched_ms"))
    return msgspec.json.encode({"ts": written, **fields})


def _object(data: bytes) -> dict[str, Any]:
    try:
        try:
            value = msgspec.json.decode(data)
        except msgspec.DecodeError:
            # Crawlers cut text in the middle of a surrogate pair, which strict JSON forbids.
            repaired = _SURROGATE.sub("\ufffd", json.dumps(json.loads(data), ensure_ascii=False))
            value = json.loads(repaired)
    except (ValueError, RecursionError) as error:
        raise UnusablePageError(f"not JSON: {error}") from None
    if not isinstance(value, dict):
        raise UnusablePageError("a page must be a JSON object")
    return value


def _text(found: Mapping[str, Any], role: str) -> str | None:
    value = found.get(role)
    if value is None or isinstance(value, str):
        return value
    if role == "title" and isinstance(value, int | float):
        return str(value)
    # Scrapy's item loaders give every field as a list.
    strings = isinstance(value, list) and all(isinstance(part, str) for part in value)
    if strings and (role not in ("url", "location") or len(value) == 1):
        return "\n".join(value)
    if role == "title":
        return None
    raise UnusablePageError(f"{role} must be a string")


def _optional(found: Mapping[str, Any], role: str, kind: type[T]) -> T | None:
    """A field of another shape only happens to have the role's name."""
    if (value := found.get(role)) is None:
        return None
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError:
        return None


def _links(value: object) -> list[str] | None:
    if value is None:
        return None
    if isinstance(value, str):
        # Scrapy's CSV feed joins a list with commas.
        return re.sub(r",(?=https?://)", " ", value).split()
    if isinstance(value, dict) and all(isinstance(each, list) for each in value.values()):
        # Crawl4AI groups them as internal and external.
        value = [link for group in value.values() for link in group]
    if isinstance(value, list):
        links = [
            each.get("url", each.get("href")) if isinstance(each, dict) else each for each in value
        ]
        if all(link is None or isinstance(link, str) for link in links):
            return [link for link in links if link]
    raise UnusablePageError("links must be a list of URLs")


def _status(value: object) -> int:
    """A word such as "published" is some other kind of status, and says nothing of the fetch."""
    written = str(value).strip()
    if match := re.fullmatch(r"([1-9][0-9][0-9])(\.0| .*)?", written):
        return int(match[1])
    if value is None or (isinstance(value, str) and not written[:1].isdigit()):
        return 200
    raise UnusablePageError(f"status must be an HTTP status code, not {written[:40]!r}")


def _embedding(value: object) -> list[float] | None:
    try:
        numbers: list[float] | None = msgspec.convert(value, list[float] | None)
    except msgspec.ValidationError:
        raise UnusablePageError("embedding must be a list of numbers") from None
    if numbers and not sum(map(abs, numbers)) < _LARGEST_FLOAT32:
        raise UnusablePageError("embedding holds a number that is not finite")
    return numbers or None
