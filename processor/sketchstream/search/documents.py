"""What the store keeps of a page, so that its index can be built again."""

import cramjam
import msgspec

from sketchstream.crawl.links import Link
from sketchstream.crawl.parsed import ParsedPage

SEARCH = "search"
#: The rest of a longer page is not searched.
MAX_TEXT_CHARACTERS = 500_000
_MAX_TITLE_CHARACTERS = 500
_MAX_ANCHORS = 2000


class Content(msgspec.Struct, array_like=True, gc=False):
    text: str = ""
    #: The page's own links that have a text.
    anchors: list[Link] = []


class Document(msgspec.Struct, array_like=True, gc=False):
    title: str = ""
    redirect: str | None = None
    #: Empty for a redirect, and for a page that was removed.
    packed: bytes = b""

    def content(self) -> Content:
        return _decode_content(cramjam.lz4.decompress_block(self.packed))


_encode = msgspec.msgpack.Encoder().encode
_decode_content = msgspec.msgpack.Decoder(Content).decode
decode_document = msgspec.msgpack.Decoder(Document).decode


def document_body(page: ParsedPage) -> bytes:
    if page.removed or page.redirect:
        return _encode(Document(redirect=page.redirect))
    anchors = [link for link in page.links if link[1]][:_MAX_ANCHORS]
    content = Content(page.text[:MAX_TEXT_CHARACTERS], anchors)
    packed = bytes(cramjam.lz4.compress_block(_encode(content)))
    return _encode(Document(page.title[:_MAX_TITLE_CHARACTERS], None, packed))
