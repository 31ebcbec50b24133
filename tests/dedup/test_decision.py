import random

import pytest

from sketchstream.dedup.queries import check
from sketchstream.inputs.batches import Page
from tests.support.pages import SITE, Crawl, fetch, verdicts_of
from tests.support.ranking import rank
from tests.support.similarity import edited, essay, jaccard, runs_of, standing_pairs, words_of

STORY = essay(1)
TERMS = essay(2)
WIRE = "https://wire.example/"


def html(body, title="Ferry news | Daily", head="", heading="Ferry news", around=""):
    heading = f"<h1>{heading}</h1>" if heading else ""
    return f"<title>{title}</title>{head}<main>{heading}<p>{body}</p></main>{around}"


def canonical(url):
    return f'<link rel="canonical" href="{url}">'


def listing(seed):
    return "<ul>" + "".join(f'<li><a href="/{seed}/{n}">Item</a></li>' for n in range(9)) + "</ul>"


def hidden(seed):
    return f'<div class="share-enabled"><p>{essay(seed)}</p></div>'


WALL = f"Please verify that you are human. {essay(3, 60)}"
DISTINCT = {
    "wall": ("a bot wall", html(WALL), html(WALL)),
    "consent": ("a consent wall", *[html(TERMS, "Before you continue")] * 2),
    "shell": ("a shell", *[html(TERMS, around='<div id="root"></div>')] * 2),
    "too little": ("a placeholder", *[html(essay(4, 25))] * 2),
    "a notice": ("a wall in unknown words", *[html(essay(4, 70), "Chwileczkę")] * 2),
    "login": ("a form", *[f"<form><h1>Zaloguj</h1><p>{TERMS}</p><input></form>"] * 2),
    "bot wall": ("a challenge", *[f'<div id="challenge-text"><p>{TERMS}</p></div>'] * 2),
    "headings": ("headings", html(TERMS, heading="Kettle"), html(TERMS, heading="Kettle XL")),
    "titles": ("titles", html(TERMS, "Kettle | Shop"), html(TERMS, "Lantern | Shop")),
    "canonical": ("canonicals", html(TERMS, head=canonical("a")), html(TERMS, head=canonical("b"))),
    "begin": ("openings", *(html(f"{name} {TERMS}", heading="") for name in ("Kettle", "Pan"))),
    "link to": ("links", html(TERMS, around=listing(1)), html(TERMS, around=listing(2))),
    "lacks": ("lost text", html(TERMS, around=hidden(5)), html(TERMS, around=hidden(6))),
}


@pytest.mark.parametrize("why", DISTINCT, ids=[each[0] for each in DISTINCT.values()])
async def test_pages_that_share_only_boilerplate_are_paired_and_kept(tmp_path, why):
    _, first, second = DISTINCT[why]
    async with Crawl(tmp_path) as crawl:
        await crawl.post(fetch("a", html=first))
        checked = await check(crawl.cluster, Page(url=SITE + "b", fetched_ms=0, html=second))
        await crawl.post(fetch("b", html=second))
        verdict = (await verdicts_of(crawl))[SITE + "b"]
    assert list(crawl.pairs()) == [("b", "a")]
    assert (verdict["keep"], checked.keep, checked.reason) == (True, True, verdict["reason"])
    assert why in verdict["reason"]


async def test_records_under_one_heading_are_kept_and_a_brief_that_its_url_names_is_not(crawl):
    for number, name in enumerate(("Kettle", "Pan")):
        await crawl.post(fetch(f"item?id={number}", html=html(f"{name} {TERMS}")))
    brief = html(essay(4, 70))
    await crawl.post(fetch("ferry-news", html=brief), {"url": WIRE + "9", "html": brief})
    verdicts = await verdicts_of(crawl)
    assert [url for url, verdict in verdicts.items() if not verdict["keep"]] == [WIRE + "9"]
    assert len(crawl.pairs()) == 2


COPIES = {
    SITE + "a?print=1": html(STORY, "Print view", canonical("a?print=1")),
    SITE + "amp/a": html(edited(STORY, 1), "Ferry news"),
    SITE + "node/7": html(STORY, "Ferry news (print) | Daily", around=f"<aside>{TERMS}</aside>"),
    WIRE + "1": html(
        f"From the Daily. {STORY}", "Ferry news - Wire", canonical("1"), around=hidden(7)
    ),
    WIRE + "2": html(STORY, "Boats", canonical(SITE + "a"), heading="Boats are back"),
    WIRE + "3": html(STORY, "Wire: Ferry news", heading=""),
    WIRE + "4": html(f"<h2>Ferry news</h2>{STORY}", "Ferry news | Wire", heading="Wire"),
}


async def test_print_amp_and_syndicated_copies_are_dropped(crawl):
    await crawl.post(fetch("a", html=html(STORY, head=canonical("a"))))
    for url, copy in COPIES.items():
        checked = await check(crawl.cluster, Page(url=url, fetched_ms=0, html=copy))
        assert (checked.keep, checked.canonical) == (False, SITE + "a"), checked.reason
    await crawl.post(*({"url": url, "html": copy} for url, copy in COPIES.items()))
    assert {each["canonical"] for each in (await verdicts_of(crawl)).values()} == {SITE + "a"}


async def test_the_canonical_page_is_kept_before_the_best_ranked_and_noindex_never(crawl):
    async def kept():
        await rank(crawl)
        verdicts = (await verdicts_of(crawl)).values()
        return {each["url"].removeprefix(SITE) for each in verdicts if each["keep"]} - {"hub"}

    original = Page(url=SITE + "c", fetched_ms=0, html=html(STORY))
    await crawl.post(fetch("a", html=html(STORY)), fetch("b", html=html(STORY)))
    await crawl.post(fetch("hub", links=["b"]))
    assert await kept() == {"b"}
    await crawl.post(fetch("b", html=html(STORY, head=canonical("c"))))
    assert (await check(crawl.cluster, original)).keep
    await crawl.post(fetch("c", html=original.html))
    assert await kept() == {"c"}
    await crawl.post(fetch("c", html=html(STORY, head="<meta name=robots content=noindex>")))
    assert await kept() == {"a"}


async def test_a_canonical_link_pairs_a_cut_copy_only_while_the_content_bears_it_out(crawl):
    cut = STORY[: len(STORY) // 3]
    await crawl.post(fetch("a", html=html(STORY)), fetch("cut", html=html(cut)))
    await crawl.post(fetch("other", html=html(TERMS, head=canonical("a"))))
    assert crawl.pairs() == {}
    await crawl.post(fetch("cut", html=html(cut, head=canonical("a"))))
    assert crawl.pairs() == {("cut", "a"): "containment"}
    await crawl.post(fetch("cut", html=html(cut)))
    assert crawl.pairs() == {}


async def test_a_check_in_a_crowd_finds_the_one_page_that_it_copies(crawl):
    def product(number):
        return html(TERMS, f"Product {number} | Shop", heading="")

    await crawl.post(*(fetch(f"p/{number}", html=product(number)) for number in range(150)))
    copy = await check(crawl.cluster, Page(url=SITE + "copy", fetched_ms=0, html=product(140)))
    other = await check(crawl.cluster, Page(url=SITE + "new", fetched_ms=0, html=product(150)))
    assert (copy.canonical, other.keep) == (SITE + "p/140", True)


@pytest.mark.parametrize("seed", range(3))
async def test_a_page_is_dropped_only_for_a_kept_page_that_it_is_like(crawl, seed):
    draw = random.Random(seed)
    texts = [STORY]
    for step in range(40):
        texts.append(edited(draw.choice(texts[-3:]), step, edits=draw.randrange(5)))
    await crawl.post(*(fetch(str(at), text, draw.randrange(999)) for at, text in enumerate(texts)))
    verdicts = await verdicts_of(crawl)
    text_of = {SITE + str(at): text for at, text in enumerate(texts)}
    assert 1 < sum(each["keep"] for each in verdicts.values()) < 30
    for url, verdict in verdicts.items():
        assert verdicts[verdict["canonical"]]["keep"]
        assert jaccard(text_of[url], text_of[verdict["canonical"]]) >= 0.8


@pytest.mark.parametrize("shards", [1, 3])
async def test_containment_finds_exactly_the_parts_keeps_the_whole_and_retracts(tmp_path, shards):
    draw = random.Random(shards)
    texts = {}
    for number in range(12):
        words = essay(number, 12_000 if number == 0 else 900).split()
        texts[f"{number}-part"] = " ".join(words[50 : 50 + len(words) // draw.randint(2, 8)])
        texts[f"{number}-half-in"] = " ".join(words[-100:]) + " " + essay(number + 20, 100)
        texts[f"{number}"] = " ".join(words)
    async with Crawl(tmp_path, shards=shards, dedup={"containment": 0.9}) as crawl:
        await crawl.post(*(fetch(name, texts[name]) for name in draw.sample(list(texts), 36)))
        assert crawl.pairs() == {(f"{n}-part", f"{n}"): "containment" for n in range(12)}
        for (url, whole), pair in standing_pairs(crawl.records("duplicates")).items():
            part, full = (
                runs_of(words_of(texts[each.removeprefix(SITE)])) for each in (url, whole)
            )
            assert pair["similarity"] == pytest.approx(len(part & full) / len(part))
        dropped = {url for url, each in (await verdicts_of(crawl)).items() if not each["keep"]}
        assert dropped == {f"{SITE}{n}-part" for n in range(12)}
        fuller = Page(url=WIRE, fetched_ms=0, text=f"{texts['1']} {essay(99, 900)}")
        assert (await check(crawl.cluster, fuller)).keep
        await crawl.post(fetch("1", status=404))
        assert ("1-part", "1") not in crawl.pairs()


async def test_a_renewal_counts_in_any_order_and_a_failure_does_not(tmp_path):
    hour = 3600
    async with Crawl(tmp_path, dedup={"expire_after": "2h"}) as crawl:
        await crawl.post(fetch("a", None, 2 * hour, status=304), fetch("a", STORY, 0))
        await crawl.post(fetch("b", TERMS, hour // 2), fetch("b", None, 2 * hour, status=500))
        await crawl.post(fetch("c", essay(3), 3 * hour))
        await crawl.finish()
        assert (await verdicts_of(crawl)).keys() == {SITE + "a", SITE + "c"}
        assert crawl.cluster.status().gauges["links_pages"] == 2
