import asyncio

import pytest

from sketchstream.config.loading import build_config
from sketchstream.crawl.html import read_html
from sketchstream.crawl.parsed import Markup
from sketchstream.crawl.parsing import parse
from sketchstream.inputs.batches import Page
from tests.support import templates
from tests.support.pages import SITE, Crawl, fetch
from tests.support.requirements import existing
from tests.support.similarity import essay, words_of

CHINESE = "流式处理系统不断读取网页，并且在很短的时间里找出内容几乎相同的页面。" + "".join(
    map(chr, range(0x4E00, 0x4E80))
)
JAPANESE = (
    "これは重複したページを見つけるための文章です。カタカナも漢字も空白なしで続きます。"
    + "".join(map(chr, range(0x3041, 0x3090)))
)


def parsed(**fields):
    page = Page(url=SITE + "dir/page?utm_source=x", fetched_ms=0, **fields)
    return asyncio.run(parse(page, build_config())).content


@pytest.fixture
def manuals():
    advice = "install python3.11-doc and postgresql-doc-15"
    return [existing(each, advice) for each in (templates.PYTHON, templates.POSTGRESQL)]


async def test_a_page_in_the_other_sites_template_is_found_and_nothing_else(tmp_path, manuals):
    paths = sorted(manuals[0].glob("library/c[a-m]*.html")) + sorted(
        manuals[1].glob("sql-drop[a-f]*.html")
    )
    originals = {path.stem: path.read_text(encoding="utf-8") for path in paths}
    moved = {f"moved-{name}": templates.in_other_template(html) for name, html in originals.items()}
    async with Crawl(tmp_path) as crawl:
        await crawl.post(*(fetch(name, html=html) for name, html in (originals | moved).items()))
        assert set(crawl.pairs()) == {(f"moved-{name}", name) for name in originals}
        assert len(originals) > 10


async def test_pages_that_share_only_a_template_are_not_paired(tmp_path, manuals):
    pages = [
        fetch(f"{template.stem}-{words}-{seed}", html=templates.in_template(template, article))
        for template in templates.TEMPLATES
        for words in (0, 3, 25)
        for seed in range(2)
        for article in [f"<p>{essay(f'{template.stem}{seed}', words)}</p>"]
    ]
    async with Crawl(tmp_path) as crawl:
        await crawl.post(*pages)
        assert crawl.pairs() == {}


@pytest.mark.parametrize("text", [CHINESE, JAPANESE], ids=["Chinese", "Japanese"])
async def test_text_without_spaces_is_matched_by_its_characters(tmp_path, text):
    versions = {"a": text, "b": text[:30] + "改" + text[31:], "c": text[::-1]}
    async with Crawl(tmp_path) as crawl:
        await crawl.post(*(fetch(name, html=f"<p>{each}</p>") for name, each in versions.items()))
        assert crawl.pairs() == {("b", "a"): "jaccard"}


def test_html_gives_its_title_main_text_and_every_link():
    page = parsed(
        html="<title> A\n title </title><nav><a href='/'>Home</a></nav><script>code()</script>"
        "<p>One <a href='next'>two</a></p><p>th<b>ree</b></p><footer>Copyright</footer>"
    )
    assert page.title == "A title"
    assert words_of(page.text) == ["one", "two", "three"]
    assert [target for target, _ in page.links] == [SITE, SITE + "dir/next"]


def test_given_fields_win_over_the_html():
    page = parsed(html="<title>T</title><a href=x>y</a>", text="Whole", title="Mine", links=["/z"])
    assert (page.text, page.title, page.links) == ("Whole", "Mine", [(SITE + "z", "")])


def test_a_page_nested_a_hundred_thousand_deep_still_gives_its_text():
    html = "<nav>Menu</nav>" + "<div>" * 100_000 + "the bottom"
    assert words_of(parsed(html=html).text) == ["the", "bottom"]


@pytest.mark.parametrize(
    "page",
    [
        '<main><article class="post-content share-enabled"><p>{}</p></article></main>',
        '<main><h1>Title</h1><div class="entry-content social-share"><p>{}</p></div></main>',
        '<div class="hidden md:block"><p>{}</p></div>',
    ],
)
def test_an_article_is_kept_whatever_the_class_of_its_wrapper(page):
    text = parsed(html="<nav>Menu</nav>" + page.format(essay(1))).text
    assert text.removeprefix("Title").split() == essay(1).split()


def test_a_cookie_notice_is_not_the_text_of_a_page_that_has_no_other():
    assert parsed(html=f'<div class="cookie-banner"><p>{essay(1)}</p></div>').text == ""


def test_a_frameset_is_a_page_that_links_to_its_frames():
    source = '<title>Old</title><frameset><frame src="menu.html"><frame src="/main"></frameset>'
    page = read_html(Markup("https://a.example/", source, max_links=10))
    assert (page.title, page.text) == ("Old", "")
    assert dict(page.links).keys() == {"https://a.example/menu.html", "https://a.example/main"}
