import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchstream.crawl.html import read_html
from sketchstream.crawl.links import links_of_list
from sketchstream.crawl.parsed import Markup
from sketchstream.crawl.urls import Resolver, UrlFolding, canonical_url, page_url, standard_url
from tests.support.requirements import data_file

PAGE = "https://a.example/docs/page.html?v=1"


def links(html, limit=100):
    return read_html(Markup(PAGE, html, max_links=limit, anchor_text=True)).links


def whatwg_cases():
    cases = json.loads(data_file("pages/urltestdata.json").read_text(encoding="utf-8"))
    return [case for case in cases if isinstance(case, dict)]


def test_the_whatwg_cases_parse_or_fail_as_they_should():
    cases = whatwg_cases()
    found = [standard_url(case["input"], case["base"]) for case in cases]
    assert found == [None if c.get("failure") else c["href"] for c in cases]
    assert (len(found), found.count(None)) == (891, 267)


def test_remembered_answers_agree_with_the_whatwg_cases():
    for case in whatwg_cases():
        if (base := canonical_url(case["base"] or "")) and base.startswith("http"):
            href = canonical_url(case.get("href", "")) or ""
            expected = href if href.startswith(("http://", "https://")) else None
            assert Resolver(base).target(case["input"]) == expected


@given(st.lists(st.sampled_from([*"a./?#:\\ \t", "..", "https", "//"]), max_size=6).map("".join))
def test_remembering_by_folder_changes_no_answer(href):
    for base in (PAGE, "https://a.example/docs/other?next=/x/y", "https://a.example/"):
        url = canonical_url(href, base)
        assert Resolver(base).target(href) == (url if url and url.startswith("https:/") else None)


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("HTTPS://A.example:443/x/../y#top", "https://a.example/y"),
        ("https://a.example/?utm_source=x&id=7&fbclid=1", "https://a.example/?id=7"),
        ("https://a.example/?UTM_medium=x&gclid", "https://a.example/"),
        ("https://a.example/?q=utm_source=x&my_ga=1", "https://a.example/?q=utm_source=x&my_ga=1"),
        ("doc-17", "doc-17"),
        ("https://a.example/%7eme/a%2fb%28c%29?q=%41%2b", "https://a.example/~me/a%2Fb(c)?q=A%2B"),
        ("https://a.example/caf%c3%a9", "https://a.example/caf%C3%A9"),
        ("https://a.example/x;jsessionid=A1?PHPSESSID=b2&id=7", "https://a.example/x?id=7"),
        (f"https://a.example/?sid={'ab' * 16}", "https://a.example/"),
        ("https://a.example/?sid=7&session_id=12", "https://a.example/?sid=7&session_id=12"),
        ("https://a.example/#/install#step-2", "https://a.example/#/install"),
        ("https://a.example/#!install", "https://a.example/#!install"),
        ("https://a.example/#!/", "https://a.example/"),
        ("http://www.a.example/?b=2&a=1", "http://www.a.example/?b=2&a=1"),
    ],
)
def test_a_page_has_one_spelling(url, expected):
    assert page_url(url) == expected


@pytest.mark.parametrize(
    ("folding", "expected"),
    [
        (UrlFolding(www=True), "http://a.example/?b=2&a=3&a=1"),
        (UrlFolding(scheme=True), "https://www.a.example/?b=2&a=3&a=1"),
        (UrlFolding(query_order=True), "http://www.a.example/?a=3&a=1&b=2"),
    ],
)
def test_each_folding_ignores_one_difference(folding, expected):
    assert page_url("http://www.a.example/?b=2&a=3&a=1", folding) == expected


def test_a_link_to_a_route_leads_to_a_page():
    assert links('<a href="#/faq">x</a> <a href="#faq">y</a>') == [(f"{PAGE}#/faq", "x")]


def test_each_target_counts_once_with_all_its_texts():
    html = """<a href="b#1">one</a> <a href="./b?utm_source=x">two</a> <a href=b>one</a>
        <a href="/c"><img alt="logo"></a> <map><area href="//d.example" alt="map"></map>"""
    assert links(html) == [
        ("https://a.example/docs/b", "one\ntwo"),
        ("https://a.example/c", "logo"),
        ("https://d.example/", "map"),
    ]
    assert len(links(html, limit=2)) == 2


@pytest.mark.parametrize(
    "html",
    [
        '<a href="#top">x</a> <a href="">x</a> <a href>x</a> <a href="page.html?v=1#a">x</a>',
        '<a href=b rel="noopener NoFollow">x</a>',
        '<meta name="ROBOTS" content="noindex,nofollow"><a href=b>x</a>',
        '<a href="mailto:a@b.example">x</a> <a href="javascript:go()">x</a> <a href="http://[">x</a>',
        '<a href="file:///home/me/a.html">x</a> <link rel=stylesheet href=a.css>',
        f'<a href="{"x" * 9000}">x</a>',
    ],
)
def test_self_links_nofollow_and_what_is_no_page_are_left_out(html):
    assert links(html) == []


def test_the_first_base_applies_to_fragments_too():
    html = '<base href="/v2/"><base href="/v3/"><a href="b">x</a><a href="#top">y</a>'
    assert links(html) == [("https://a.example/v2/b", "x"), ("https://a.example/v2/", "y")]


def test_a_base_cannot_make_links_of_any_length():
    html = f'<base href="/{"b" * 600_000}/"><a href="/b">x</a><a href="c">y</a>'
    assert [url for url, _ in links(html)] == ["https://a.example/b", "https://a.example/docs/c"]


def test_a_list_of_links_is_resolved_the_same_way():
    hrefs = ["b", "b#x", PAGE, "mailto:a@b.example"]
    assert links_of_list(hrefs, PAGE, 10) == [("https://a.example/docs/b", "")]
    assert links_of_list(["b.html"], "file:///tmp/a.html", 10) == [("file:///tmp/b.html", "")]
    assert links_of_list(["doc-2", "doc-1", ""], "doc-1", 10) == [("doc-2", "")]
