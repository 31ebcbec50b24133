"""A crawl of Debian's python3.11-doc by the standard library alone, and igraph's ranks for it."""

import functools
import re
from html.parser import HTMLParser
from typing import NamedTuple
from urllib.parse import urljoin

import ada_url
import igraph

from tests.support.requirements import existing

SITE = "https://docs.example/3.11/"
FOLDER = "/usr/share/doc/python3.11/html"


class Crawl(NamedTuple):
    #: Records for the `pages` stream, with `url` and `html`.
    pages: list[dict]
    #: Each page's targets.
    links: dict[str, set[str]]


class _Anchors(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.hrefs = set()
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs) if tag in ("a", "area") else {}
        if attributes.get("href") and "nofollow" not in (attributes.get("rel") or "").split():
            self.hrefs.add(re.sub("#(?![/!]).*", "", attributes["href"]).strip())


def links_in(url, html):
    hrefs = _Anchors(html).hrefs
    joined = (urljoin(url, href).replace("%28", "(").replace("%29", ")") for href in hrefs)
    # urljoin leaves spellings apart that are one URL, such as a bare host with and without a slash.
    return {ada_url.normalize_url(each) for each in joined if each.startswith("http")} - {url}


@functools.cache
def python_docs(limit=None):
    """Breadth first from the front page. All 500 or so pages take about 10 s."""
    folder = existing(FOLDER, "install Debian's python3.11-doc")
    crawl, queue = Crawl([], {}), [f"{SITE}index.html"]
    while queue and len(crawl.pages) != limit:
        url = queue.pop(0)
        file = folder / url.removeprefix(SITE)
        if (
            url.startswith(SITE)
            and url not in crawl.links
            and file.suffix == ".html"
            and file.exists()
        ):
            html = file.read_text(encoding="utf-8")
            crawl.pages.append({"url": url, "html": html})
            crawl.links[url] = links_in(url, html)
            queue += sorted(crawl.links[url] - crawl.links.keys())
    return crawl


def igraph_ranks(links, teleport=None):
    """The PageRank of each crawled page and of each that one links to."""
    graph = igraph.Graph(directed=True)
    graph.add_vertices(sorted(set(links).union(*links.values())))
    graph.add_edges([(source, target) for source, targets in links.items() for target in targets])
    ranks = graph.personalized_pagerank(reset_vertices=teleport)
    return dict(zip(graph.vs["name"], ranks, strict=True))


def distance(records, expected):
    """The L1 distance from records of `ranks` to ranks by URL, which must name the same pages."""
    ranks = {record["url"]: record["rank"] for record in records}
    assert ranks.keys() == expected.keys()
    return sum(abs(ranks[url] - expected[url]) for url in ranks)
