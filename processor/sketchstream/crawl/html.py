"""Reads a page's HTML. Its cost has no bound, so the product does this only in `parser_process`."""

import re
from typing import Any

from sketchstream.crawl.links import links_of_tree
from sketchstream.crawl.main_text import main_text
from sketchstream.crawl.parsed import Markup, PageContent
from sketchstream.crawl.robots import directives_in
from sketchstream.crawl.urls import Resolver
from sketchstream.inputs.pages.html_tools import HTMLTree

_MAX_HEADINGS = 300
_MAX_HEADING_CHARACTERS = 200
#: A main text of this length is no site's boilerplate, so what lies around it is not looked at.
_LONG_TEXT = 12_000
_MAX_OWN_CHARACTERS = 200_000
_MAX_OWN_LINKS = 500
_INSTANT_REFRESH = re.compile(
    r"""\s*0+(?:\.\d*)?\s*[;,\s]\s*(?:url\s*=\s*)?["']?([^"']+)""", re.IGNORECASE
).match
_FURNITURE = "nav, aside, footer, [role=navigation], style, script:not([type='application/json'])"
_APP_MOUNTS = ("root", "app", "__next", "__nuxt", "___gatsby", "svelte")
_PLACEHOLDER_CHARACTERS = 100


def read_html(markup: Markup) -> PageContent:
    tree = HTMLTree.parse(markup.source)
    content = PageContent(title=tree.title or "", has_markup=True)
    resolver = Resolver(markup.url, None, markup.folding, markup.local_links)
    robots: set[str] = set()
    declared = _elements(tree.document, "meta, base[href], link[rel][href]")
    if base := next((each for each in declared if each.tag == "base"), None):
        resolver = resolver.with_base(base.getattr("href"))
    for element in declared:
        if element.tag == "meta":
            robots |= _read_meta(element, content, resolver)
        elif "canonical" in (element.getattr("rel") or "").lower().split():
            content.canonical = content.canonical or resolver.target(element.getattr("href")) or ""
    content.noindex = "noindex" in robots
    if markup.max_links and "nofollow" not in robots:
        content.links = links_of_tree(tree, resolver, markup.max_links, markup.anchor_text)
    if tree.body is not None:
        _read_body(tree, markup, content)
    return content


def _elements(node: Any, selector: str) -> list[Any]:
    # Slicing a node list takes linear time. Iterating over one takes quadratic time.
    return list(node.query_selector_all(selector)[:])


def _read_meta(element: Any, content: PageContent, resolver: Resolver) -> set[str]:
    """Returns its directives, if it is for robots."""
    name = (element.getattr("name") or element.getattr("http-equiv") or "").lower()
    value = element.getattr("content") or ""
    if name == "description":
        content.description = value
    elif name == "refresh" and element.parent.tag != "noscript":
        if (refresh := _INSTANT_REFRESH(value)) and not content.refresh:
            content.refresh = resolver.target(refresh[1].strip()) or ""
    elif name == "robots":
        return directives_in(value)
    return set()


def _read_body(tree: Any, markup: Markup, content: PageContent) -> None:
    headings = _elements(tree.body, "h1, h2, h3")[:_MAX_HEADINGS]
    named = [(each.tag, _one_line(each.text)) for each in headings if not _is_furniture(each)]
    content.headings = [text for _, text in named if text]
    content.headline = next((text for tag, text in named if text and tag == "h1"), "")
    if markup.wants_text:
        content.text = main_text(tree, len(markup.source))
    if len(content.text) < _LONG_TEXT:
        _read_surroundings(tree, content)


def _read_surroundings(tree: Any, content: PageContent) -> None:
    """It changes the tree."""
    # From the last, so that an element goes before any that holds it.
    for element in reversed(_elements(tree.body, _FURNITURE)):
        element.decompose()
    content.own_text = tree.body.text[:_MAX_OWN_CHARACTERS]
    for element in _elements(tree.body, "[id], app-root, a[href], img[src]"):
        if element.tag in ("a", "img"):
            link = element.getattr("href") or element.getattr("src")
            if link and link[0] != "#" and len(content.own_links) < _MAX_OWN_LINKS:
                content.own_links.append(link[:_MAX_HEADING_CHARACTERS])
        elif element.tag == "app-root" or element.getattr("id") in _APP_MOUNTS:
            content.is_shell |= len(element.text.strip()) < _PLACEHOLDER_CHARACTERS


def _is_furniture(heading: Any) -> bool:
    """A `<header>` is the site's, unless it is inside the content."""
    in_header = False
    node = heading.parent
    while node is not None and node.tag != "body":
        if node.tag in ("nav", "aside", "footer") or node.getattr("role") == "navigation":
            return True
        if node.tag in ("article", "main"):
            return False
        in_header |= node.tag == "header"
        node = node.parent
    return in_header


def _one_line(text: str) -> str:
    return " ".join(text[: 4 * _MAX_HEADING_CHARACTERS].split())[:_MAX_HEADING_CHARACTERS]
