import shutil

import pytest
from aiohttp.test_utils import TestClient, TestServer

from sketchstream.errors import UnavailableError, UsageError
from sketchstream.search import index
from sketchstream.search.queries import search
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
