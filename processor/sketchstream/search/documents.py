"""What the store keeps of a page, so that its index can be built again."""

import cramjam
import msgspec

from sketchstream.crawl.fetches import ParsedPage
from sketchstream.crawl.links import Link
from sketchstream.inputs.pages.outcomes import FetchOutcome

SEARCH = "search"
#: The rest of a longer page is not searched.
MAX_TEXT_CHARACTERS = 500_000
_MAX_TITLE_CHARACTERS = 500
_MAX_ANCHORS = 2000


class DocumentText(msgspec.Struct, array_like=True, gc=False):
    """The words of a page."""

    text: str = ""
    #: The page's own links that have a text.
    anchors: list[Link] = []
    headings: list[str] = []


class Document(msgspec.Struct, array_like=True, gc=False, omit_defaults=True):
    """A page as search stores it."""

    title: str = ""
    redirect: str | None = None
    #: Empty for a redirect, and for a page that was removed.
    packed: bytes = b""
    #: Then only its links' texts are kept.
    noindex: bool = False

    def content(self) -> DocumentText:
        return _decode_content(cramjam.lz4.decompress_block(self.packed))


_encode = msgspec.msgpack.Encoder().encode
_decode_content = msgspec.msgpack.Decoder(DocumentText).decode
decode_document = msgspec.msgpack.Decoder(Document).decode


def document_body(page: ParsedPage) -> bytes:
    if page.outcome is not FetchOutcome.CONTENT:
        return _encode(Document(redirect=page.redirect))
    content = page.content
    words = DocumentText(anchors=[link for link in content.links if link[1]][:_MAX_ANCHORS])
    if not content.noindex:
        words.text = content.text[:MAX_TEXT_CHARACTERS]
        words.headings = content.headings
    packed = bytes(cramjam.lz4.compress_block(_encode(words)))
    return _encode(Document(content.title[:_MAX_TITLE_CHARACTERS], None, packed, content.noindex))
