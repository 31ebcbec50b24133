import asyncio
import os
import signal
import subprocess
import sys

import pytest

from sketchstream.config.loading import build_config
from sketchstream.crawl.parser_pool import POOL
from sketchstream.crawl.parsing import parse
from sketchstream.inputs.batches import Page
from tests.support import web
from tests.support.commands import sketchstream
from tests.support.harness import Harness
from tests.support.pages import SITE, fetch, verdicts_of

MANY_ATTRIBUTES = "<p " + " ".join(f"a{number}=1" for number in range(200_000)) + ">"
UNCLOSED_FORMATTING = "".join(f"<b id={number}><p>" for number in range(20_000))


async def parsed(url=SITE + "dir/page", **fields):
    return await parse(Page(url=url, fetched_ms=0, **fields), build_config())


@pytest.mark.parametrize(
    ("html", "limits", "cause"),
    [
        (MANY_ATTRIBUTES, {"parse_time": "300ms"}, "crawl.parse_time"),
        (UNCLOSED_FORMATTING, {"parse_time": "60s", "parse_memory": "128MiB"}, "parse_memory"),
    ],
    ids=["slow", "greedy"],
)
async def test_a_page_past_a_limit_is_rejected_and_the_others_go_on(tmp_path, html, limits, cause):
    pages = [fetch("before", html="<p>a"), fetch("bad", html=html), fetch("after", html="<p>b")]
    async with Harness(tmp_path, shards=2, settings={"crawl": limits}) as harness:
        decoded = await harness.feed("pages", pages)
        [rejection] = decoded.rejections
        assert (rejection.source, rejection.raw) == ("pages/0/1:1", SITE + "bad")
        assert cause in rejection.reason
        assert len(decoded.batch.times_ms) == 2
        assert (await verdicts_of(harness)).keys() == {SITE + "before", SITE + "after"}
        async with web.client_of(harness.cluster) as client:
            answer = await web.fetch(client, "/api/check", "POST", json={"html": html})
        status, error = await web.error_of(answer)
        assert (status, cause in error) == (400, True)


def test_compare_refuses_a_page_past_the_limits(tmp_path):
    (tmp_path / "bad.html").write_text(MANY_ATTRIBUTES)
    environment = os.environ | {"SKETCHSTREAM_CRAWL__PARSE_TIME": "300ms"}
    done = sketchstream("compare", "bad.html", "bad.html", status=1, cwd=tmp_path, env=environment)
    assert "crawl.parse_time" in done.stderr


async def test_a_parser_that_something_else_killed_costs_no_page():
    POOL.close()
    await parsed(html="<p>first")
    [child] = POOL._idle
    os.kill(child.pid, signal.SIGKILL)
    assert (await parsed(html="<p>second")).content.text == "second"


async def test_a_cancelled_parse_ends_its_process():
    POOL.close()
    await parsed(html="<p>first")
    [child] = POOL._idle
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(parsed(html=MANY_ATTRIBUTES), 0.2)
    await asyncio.sleep(0)
    with pytest.raises(ProcessLookupError):
        os.kill(child.pid, 0)


UNGUARDED = """
import os, sketchstream
print("started")
with sketchstream.embedded() as app:
    app.send("pages", {"url": "https://a.example/", "html": "<title>Egret</title>"})
    print(app.page("https://a.example/").title)
try:
    os.wait()
except ChildProcessError:
    print("no child")
"""


def test_a_script_with_no_main_guard_runs_once_and_leaves_no_process(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, timeout=120)
    assert printed == b"started\nEgret\nno child\n"


@pytest.mark.parametrize(
    ("head", "redirect"),
    [
        ("<meta http-equiv=Refresh content=\"0;URL='next'\">", SITE + "dir/next"),
        ('<base href="/v2/"><meta http-equiv=refresh content="0, next">', SITE + "v2/next"),
        ('<meta http-equiv=refresh content="30; url=next">', None),
        ('<meta http-equiv=refresh content="0; url=page">', None),
        ('<noscript><meta http-equiv=refresh content="0; url=next"></noscript>', None),
    ],
)
async def test_only_an_instant_refresh_to_another_page_is_a_redirect(head, redirect):
    assert (await parsed(html=f"<head>{head}</head><p>Text")).redirect == redirect


async def test_a_route_is_carried_through_a_redirect():
    page = await parsed(url=SITE + "docs#/faq", final_url=SITE + "docs/", text="Text")
    assert page.url == SITE + "docs/#/faq"


async def test_markdown_has_a_title_and_links_but_not_in_its_code_or_images():
    markdown = (
        "# The [title](/)\n[a](a_(b) 'tip') ![no](no.png) [![logo](l.png)](<c d>) `[no](code)`\n"
        "```\n[no](fenced)\n```\n<https://e.example> [f][ref]\n\n[ref]: /f\n"
    )
    content = (await parsed(markdown=markdown)).content
    assert content.title == "The title"
    assert {url.removeprefix(SITE): text for url, text in content.links} == {
        "": "title",
        "dir/a_(b)": "a",
        "dir/c%20d": "logo",
        "f": "ref",
        "https://e.example/": "",
    }


@pytest.mark.parametrize(
    ("header", "noindex"),
    [("NoIndex", True), ("max-snippet: 5, none", True), ("otherbot: nofollow, noindex", False)],
)
async def test_the_robots_header_counts_unless_it_is_for_another_crawler(header, noindex):
    assert (await parsed(text="Text", robots=header)).content.noindex is noindex
