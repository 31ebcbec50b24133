import shutil

import pytest
from aiohttp.test_utils import TestClient, TestServer

from sketchstream.errors import UnavailableError, UsageError
from sketchstream.search import index
from sketchstream.search.queries import search
from sketchstream.search.snippets import snippet
from sketchstream.web.server import make_app
from tests.support.harness import Harness
from tests.support.ranking import page, rank, url

ARTICLE = " ".join(f"word{each}" for each in range(200))


async def found(harness, query, offset=0, limit=50):
    hits = (await search(harness.cluster, query, offset, limit)).items
    return [hit.url.removeprefix(url("")) for hit in hits]


async def test_title_text_and_anchor_text_match_in_rank_order(tmp_path):
    html = '<a href="/old">a heron</a> <a href="/wanted">Heron</a> <a href="/gone">heron</a>'
    async with Harness(tmp_path, shards=3) as harness:
        await harness.feed(
            "pages",
            [
                {"url": url("index"), "html": f"<nav>{html}</nav><main><p>Birds.</p></main>"},
                page("titled", ["texted"], title="The heron", text="Tall."),
                page("texted", text="Grey " * 30 + "herons? No, one heron."),
                page("anchored", ["titled"], text="Nothing here."),
                page("old", status=301, location="/anchored"),
                page("gone", status=404),
                page("other", text="A crane."),
            ],
        )
        await rank(harness)
        assert await found(harness, "heron") == ["texted", "titled", "anchored", "wanted"]
        assert await found(harness, "HERON tall") == ["titled"]
        texted, titled, _, wanted = (await search(harness.cluster, "heron", 0, 9)).items
        assert texted.snippet.startswith("…Grey")
        assert texted.snippet.endswith("one heron.")
        assert (titled.title, titled.crawled, wanted.crawled) == ("The heron", True, False)


async def test_a_query_is_text_in_any_script(tmp_path):
    texts = {
        "code": "Call loop.run_until_complete() OR NOT; it is near the end.",
        "chinese": "我们在北京大学研究机器学习。",
        "japanese": "東京タワーでＰｙｔｈｏｎを学ぶ",
        "european": "Ein Café an der Straße. ПРИВЕТ",
        "hindi": "हिन्दी भाषा",
    }
    queries = {
        "code": [
            "run_until_complete",
            "OR",
            '"near',
            "NEAR(the end)",
            "-loop",
            "^call*",
            "it\0is",
            "end &",
        ],
        "chinese": ["北京", "机器学习", "北京 学习"],
        "japanese": ["タワー", "ﾀﾜｰ", "python", "東京"],
        "european": ["cafe", "STRASSE", "привет"],
        "hindi": ["भाषा"],
    }
    async with Harness(tmp_path, shards=2) as harness:
        await harness.feed("pages", [page(name, text=text) for name, text in texts.items()])
        await harness.finish()
        for name, matching in queries.items():
            assert [await found(harness, query) for query in matching] == [[name]] * len(matching)
        for query in ("", '"', "*", "cal*", "text:call", "call OR cafe", "京北", "भाष"):
            assert await found(harness, query) == []
        with pytest.raises(UsageError, match="32 words"):
            await found(harness, ARTICLE)


async def test_near_duplicates_fold_into_their_canonical_page(tmp_path):
    async with Harness(tmp_path, shards=3) as harness:
        copies = [page(f"copy{each}", text=f"{ARTICLE} stork") for each in range(3)]
        await harness.feed("pages", [*copies, page("best", text=ARTICLE), page("fan", ["best"])])
        await rank(harness)
        for query in ("word7", "stork"):
            (hit,) = (await search(harness.cluster, query, 0, 10)).items
            assert (hit.url, hit.duplicates) == (url("best"), [each["url"] for each in copies])


async def test_results_page_through_every_match_ranked_or_not(tmp_path, monkeypatch):
    monkeypatch.setattr(index, "_MATCHES_PER_SEARCH", 30)
    monkeypatch.setattr(index, "_ROWS_PER_SEARCH", 50)
    async with Harness(tmp_path, shards=2) as harness:
        await harness.feed("pages", [page(n, [n // 2], text=f"ibis {n}") for n in range(450)])
        await rank(harness)
        await harness.feed("pages", [page("new", text="ibis"), page(449, at=1, status=404)])
        await harness.finish()
        names = [name for at in range(0, 500, 50) for name in await found(harness, "ibis", at)]
        assert (set(names[:2]), names[-1]) == ({"0", "1"}, "new")
        assert sorted(names) == sorted([*map(str, range(449)), "new"])


async def test_a_recrawl_replaces_words_and_anchor_text(tmp_path):
    async with Harness(tmp_path, shards=2) as harness:
        for at, bird in enumerate(["egret", "plover"]):
            html = f'<title>{bird}</title><a href="/b">{bird}</a>'
            await harness.feed("pages", [page("a", at=at, html=html) | {"links": None}])
            await rank(harness)
        assert (await found(harness, "egret"), await found(harness, "plover")) == ([], ["b", "a"])


def lose(folder):
    shutil.rmtree(folder)


def damage(folder):
    (folder / "index.db").write_bytes(b"not a database" * 1000)


def put_back_an_old_copy(folder):
    shutil.rmtree(folder)
    shutil.copytree(folder.with_name("copy"), folder)


@pytest.mark.parametrize("mishap", [lose, damage, put_back_an_old_copy])
async def test_the_index_is_built_again_and_says_so_meanwhile(tmp_path, mishap):
    async with Harness(tmp_path) as harness:
        folder = harness.stage("search").context.scratch
        await harness.feed("pages", [page("a", text="egret"), page("b", text="egret too")])
        await harness.finish()
        shutil.copytree(folder, folder.with_name("copy"))
        await harness.feed("pages", [page("a", at=1, text="plover")])
        await harness.finish()
    mishap(folder)
    async with Harness(tmp_path) as harness:
        with pytest.raises(UnavailableError):
            await found(harness, "egret")
        await harness.settle()
        assert (await found(harness, "egret"), await found(harness, "plover")) == (["b"], ["a"])


async def test_an_index_that_ran_ahead_of_a_crash_goes_back(tmp_path, monkeypatch):
    monkeypatch.setattr(index, "_COMMIT_CHARACTERS", 0)
    async with Harness(tmp_path) as harness:
        await harness.feed("pages", [page("a", text="egret")])
        await harness.finish()
        await harness.feed("pages", [page("a", at=1, text="plover"), page("b", text="plover b")])
        await harness.cluster.tick()
        assert await found(harness, "plover") == ["a", "b"]
        harness.crash()
        await harness.feed("pages", [page("c", text="egret c")])
        await harness.settle()
        assert (await found(harness, "egret"), await found(harness, "plover")) == (["a", "c"], [])


async def test_with_search_off_no_word_is_kept(tmp_path):
    async with Harness(tmp_path, settings={"search": {"enabled": False}}) as harness:
        await harness.feed("pages", [page("a", text="egret")])
        await rank(harness)
        context = harness.stage("search").context
        assert not list(context.store.scan(b""))
        assert not context.scratch.exists()
        with pytest.raises(UsageError, match="search is off"):
            await found(harness, "egret")


async def test_the_routes_answer(tmp_path):
    async with Harness(tmp_path, shards=2) as harness:
        await harness.feed("pages", [page("a", "b", title="Egret")])
        await rank(harness)
        async with TestClient(TestServer(make_app(harness.cluster))) as client:
            paths = ("ranks", "ranks?by=hub", "frontier", "hosts", "search?q=egret")
            answers = [await (await client.get(f"/api/{path}")).json() for path in paths]
        firsts = [answer["items"][0] for answer in answers]
        assert [each.get("url") for each in firsts] == [
            url("b"),
            url("a"),
            url("b"),
            None,
            url("a"),
        ]
        assert firsts[1]["title"] == "Egret"
        assert answers[0]["generation"].keys() >= {"iterations", "residual", "age_seconds"}


def article(name, title, body, head=""):
    return {"url": url(name), "html": f"<title>{title}</title>{head}<main>{body}</main>"}


BIRDS = [
    article("index", "Birds", '<p>A heron.</p><nav><a href="/old">Heron</a></nav>'),
    article("titled", "Heron", "<p>A heron is tall.</p>"),
    article("headed", "Waders", "<h2>Heron</h2><p>It is grey.</p>"),
    article("linked", "Ardea", "<p>It is a heron, more or less.</p>"),
    page("old", status=301, location="/linked"),
    *(page(f"fan{n}", ["index"], text=f"heron {f'other{n} ' * n}") for n in range(1, 30)),
]


async def test_relevance_goes_by_title_links_and_headings_in_one_order_for_any_shards(tmp_path):
    orders = []
    for shards in (1, 4):
        async with Harness(tmp_path / str(shards), shards=shards) as harness:
            await harness.feed("pages", BIRDS)
            await rank(harness)
            answers = [
                await search(harness.cluster, "heron", at, 9, "relevance") for at in range(0, 36, 9)
            ]
            orders.append([(hit.url, hit.score) for answer in answers for hit in answer.items])
    assert orders[0] == orders[1]
    names = [hit.removeprefix(url("")) for hit, _ in orders[0]]
    assert (names[0], set(names[1:3]), len(set(names))) == ("titled", {"headed", "linked"}, 33)
    assert names.index("fan1") < names.index("fan29")


@pytest.mark.parametrize("order", ["rank", "relevance"])
async def test_a_noindex_page_stays_out_though_links_name_it(tmp_path, order):
    secret = article(
        "secret", "Heron", '<a href="/open">heron</a>', "<meta name=robots content=noindex>"
    )
    async with Harness(tmp_path, shards=2) as harness:
        await harness.feed("pages", [secret, article("a", "A", '<a href="/secret">heron</a>')])
        await rank(harness)
        hits = (await search(harness.cluster, "heron", 0, 9, order)).items
        assert {hit.url for hit in hits} == {url("a"), url("open")}


@pytest.mark.parametrize(
    ("text", "query", "marked"),
    [
        ("<b>Café</b> & cafeteria, CAFE", "cafe", ["Café", "CAFE"]),
        ("Use os.path, not os", "os.path", ["os.path"]),
        ("我们在北京大学", "北京", ["北京"]),
        (f"heron {ARTICLE} a grey heron", "heron grey", ["grey", "heron"]),
    ],
)
def test_a_snippet_marks_its_matches_and_is_the_text_as_it_was(text, query, marked):
    parts = snippet(text, query.split())
    assert [part.text for part in parts if part.match] == marked
    assert "".join(part.text for part in parts).strip("…") in text
