"""Moves articles between the templates of Debian's Python and PostgreSQL manuals."""

import re
from pathlib import Path

PYTHON = Path("/usr/share/doc/python3.11/html")
POSTGRESQL = Path("/usr/share/doc/postgresql-doc-15/html")

_ARTICLES = {
    PYTHON / "library/json.html": re.compile(
        r'<div class="body" role="main">(.*)<div class="clearer"></div>.*?class="sphinxsidebar"',
        re.DOTALL,
    ),
    POSTGRESQL / "sql-select.html": re.compile(
        r'<div class="navheader">.*?<hr /></div>(.*)<div class="navfooter">', re.DOTALL
    ),
}
TEMPLATES = list(_ARTICLES)


def article_of(html):
    """None for a page that has neither template."""
    return next((found[1] for each in _ARTICLES.values() if (found := each.search(html))), None)


def in_template(template, article):
    html = template.read_text(encoding="utf-8")
    start, end = _ARTICLES[template].search(html).span(1)
    return html[:start] + article + html[end:]


def in_other_template(html):
    other = next(template for template, each in _ARTICLES.items() if not each.search(html))
    return in_template(other, article_of(html))
