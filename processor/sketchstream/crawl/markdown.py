"""Reads the links and headings of Markdown, as crawlers write it.

A full CommonMark parser in Python takes some fifty times as long as the rest of a page's way.
"""

import html
import re
from collections.abc import Iterator

from sketchstream.crawl.links import resolved_links
from sketchstream.crawl.parsed import Markup, PageContent
from sketchstream.crawl.urls import Resolver

_MAX_HEADINGS = 300
_MAX_OWN_LINKS = 500
_FENCED = re.compile(r"^ {0,3}(```|~~~).*?(?:^ {0,3}\1|\Z)", re.DOTALL | re.MULTILINE)
_DESTINATION = r"\(\s*+(?:<([^<>\n]*+)>|((?:\\.|[^\s()]|\([^\s()]*+\))*+))(?:\s[^()]{0,500}+)?\)"
_IMAGE = re.compile(r"!\[([^\[\]]{0,1000}+)\]" + _DESTINATION)
_LABEL = r"(?<!\\)\[((?:[^\[\]]|\[[^\[\]]{0,200}+\]){0,1000}+)\]"
_INLINE = re.compile(_LABEL + _DESTINATION)
_CODE_OR_INLINE = re.compile(r"`[^`\n]{1,1000}+`|" + _INLINE.pattern)
_DEFINITION = re.compile(r"^ {0,3}\[([^\[\]^][^\[\]]{0,999}+)\]:[ \t]*+<?([^\s<>]++)", re.MULTILINE)
_AUTOLINK = re.compile(r"""<(https?://[^\s<>]++)>|<a\s[^<>]{0,200}?href=["']([^"'<>]++)""")
_HEADING = re.compile(r"^ {0,3}(#{1,3})[ \t]+(.{1,200})|^(\S.{0,199})\n=+[ \t]*$", re.MULTILINE)
_ESCAPED = re.compile(r"\\([^\w\s]|_)")
_WORD = re.compile(r"[^\W\d_]{2}")


def read_markdown(markup: Markup) -> PageContent:
    """The text is the Markdown whole. Its own text leaves out the lines that are only links."""
    source = _IMAGE.sub(r"\1", _FENCED.sub("", markup.source))
    written = [(href, [text] if markup.anchor_text else []) for href, text in _links_in(source)]
    resolver = Resolver(markup.url, None, markup.folding, markup.local_links)
    lines = _IMAGE.sub("", markup.source).splitlines()
    prose = [line for line in lines if _WORD.search(_INLINE.sub("", line))]
    content = PageContent(
        text=markup.source,
        links=resolved_links(written, resolver, markup.max_links),
        has_markup=True,
        own_text=_INLINE.sub(r"\1", "\n".join(prose)),
        own_links=[href for href, _ in written[:_MAX_OWN_LINKS]],
    )
    for marks, hashed, underlined in _HEADING.findall(source)[:_MAX_HEADINGS]:
        heading = _INLINE.sub(r"\1", hashed or underlined).strip("# \r")
        content.headings.append(heading)
        if len(marks) <= 1 and not content.headline:
            content.headline = content.title = heading
    return content


def _links_in(source: str) -> Iterator[tuple[str, str]]:
    for text, bracketed, bare in _CODE_OR_INLINE.findall(source):
        if href := bracketed or bare:
            yield html.unescape(_ESCAPED.sub(r"\1", href)), text
    for label, href in _DEFINITION.findall(source):
        yield href, label
    for automatic, tagged in _AUTOLINK.findall(source):
        yield automatic or html.unescape(tagged), ""
