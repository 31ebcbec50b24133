import json

import pytest

from sketchstream.dedup.copies import SETTLING_MS
from sketchstream.errors import UsageError
from tests.support.pages import SITE, Crawl, fetch
from tests.support.similarity import edited, essay, jaccard

TEXT = essay(1)
NEAR, OTHER = edited(TEXT, 1), essay(2)


async def test_a_near_copy_is_published_once_with_its_exact_similarity(crawl):
    await crawl.post(fetch("z", TEXT), fetch("a", NEAR), fetch("far", edited(TEXT, 2, edits=9)))
    identity = {"url": SITE + "a", "duplicate_of": SITE + "z"}
    similarity = round(jaccard(TEXT, NEAR), 6)
    assert crawl.records("duplicates") == [
        {**identity, "similarity": similarity, "method": "jaccard", "retracted": False}
    ]
    assert json.loads(crawl.results["duplicates"][0][0]) == identity


async def test_an_exact_copy_is_paired_only_with_the_first_of_its_kind(crawl):
    await crawl.post(fetch("d", TEXT), fetch("c", NEAR), fetch("b", TEXT.upper() + "!"))
    await crawl.post(fetch("a", NEAR))
    assert crawl.pairs() == {("c", "d"): "jaccard", ("b", "d"): "exact", ("a", "c"): "exact"}


async def test_a_short_page_matches_only_its_copies_and_an_empty_one_nothing(crawl):
    short = essay(3, words=19)
    await crawl.post(fetch("a", short), fetch("b", short + " more"), fetch("c", short))
    await crawl.post(fetch("d", ""), fetch("e", " ... "), fetch("f"), fetch("g", html="<p></p>"))
    assert crawl.pairs() == {("c", "a"): "exact"}


async def test_a_recrawl_never_matches_itself(crawl):
    for text in (TEXT, TEXT, NEAR):
        await crawl.post(fetch("a", text))
    await crawl.post(fetch("a", TEXT), fetch("a", NEAR), fetch("a#part", TEXT))
    assert crawl.records("duplicates") == []


async def test_an_unchanged_recrawl_publishes_nothing_and_stays_first(crawl):
    await crawl.post(fetch("a", TEXT), fetch("b", TEXT), fetch("c", NEAR))
    for _ in range(12):
        await crawl.post(fetch("a", TEXT))
    assert len(crawl.records("duplicates")) == 2


async def test_pairs_that_no_longer_hold_are_retracted_from_either_side(crawl):
    await crawl.post(fetch("a", TEXT), fetch("b", NEAR), fetch("c", edited(TEXT, 3)))
    await crawl.post(fetch("b", OTHER))
    assert crawl.pairs() == {("c", "a"): "jaccard"}
    assert sum(record["retracted"] for record in crawl.records("duplicates")) == 2


async def test_a_page_that_turns_into_a_copy_is_the_duplicate(crawl):
    await crawl.post(fetch("a", OTHER), fetch("b", TEXT))
    await crawl.post(fetch("a", TEXT))
    assert crawl.pairs() == {("a", "b"): "exact"}


async def test_an_older_fetch_neither_replaces_nor_revives_a_newer(crawl):
    await crawl.post(fetch("a", TEXT, 5), fetch("b", NEAR, 6), fetch("c", None, 7, status=404))
    await crawl.post(fetch("b", OTHER, 1), fetch("a", None, 2, status=410), fetch("c", TEXT, 3))
    assert crawl.pairs() == {("b", "a"): "jaccard"}


@pytest.mark.parametrize(
    "removal", [{"status": 404}, {"status": 410}, {"status": 301, "location": "/moved"}]
)
async def test_the_next_copy_takes_over_from_a_removed_first(crawl, removal):
    await crawl.post(fetch("a", TEXT), fetch("b", TEXT), fetch("c", TEXT), fetch("d", NEAR))
    await crawl.post(fetch("a", **removal))
    assert crawl.pairs() == {("c", "b"): "exact", ("d", "b"): "jaccard"}


async def test_a_server_error_leaves_the_page_as_it_was(crawl):
    await crawl.post(fetch("a", TEXT), fetch("b", NEAR), fetch("a", "Unavailable", status=503))
    assert crawl.pairs() == {("b", "a"): "jaccard"}


async def test_a_redirect_to_the_pages_own_canonical_url_does_not_remove_it(crawl):
    await crawl.post(fetch("a", TEXT), fetch("b", NEAR))
    await crawl.post(fetch("a?utm_source=feed", status=301, location="/a"))
    assert crawl.pairs() == {("b", "a"): "jaccard"}


async def test_pages_expire_by_their_latest_fetch(tmp_path):
    async with Crawl(tmp_path, shards=3, dedup={"expire_after": "100s"}) as crawl:
        await crawl.post(fetch("a", TEXT, 0), fetch("b", TEXT, 1), fetch("c", NEAR, 60))
        await crawl.post(fetch("b", TEXT, 70))
        await crawl.restart()
        await crawl.post(fetch("d", OTHER, 150))
        await crawl.post(fetch("too old", OTHER, 20))
        assert crawl.pairs() == {("c", "b"): "jaccard"}
        gauges = crawl.cluster.status().gauges
        assert (gauges["pages_held"], gauges["pages_expired_total"]) == (3, 2)


async def test_a_new_page_is_paired_with_its_best_thirty_two(crawl):
    text = essay(4, words=1500)
    crowd = {f"p{at}": edited(text, at, edits=1 + at % 20) for at in range(50)}
    await crawl.post(*(fetch(name, each) for name, each in crowd.items()))
    await crawl.post(fetch("new", text))
    best = sorted(crowd, key=lambda name: (-round(jaccard(text, crowd[name]), 6), name))[:32]
    assert {earlier for page, earlier in crawl.pairs() if page == "new"} == set(best)


async def test_many_copies_newest_first_take_linear_output_and_end_paired_with_the_oldest(crawl):
    count, batch = 3000, 100
    for first in range(0, count, batch):
        ages = range(count - first, count - first - batch, -1)
        await crawl.post(*(fetch(f"p{age}", "Not found", age) for age in ages))
    await crawl.restart()
    await crawl.idle(2 * SETTLING_MS)
    assert crawl.pairs() == {(f"p{age}", "p1"): "exact" for age in range(2, count + 1)}
    assert len(crawl.results["duplicates"]) < 12 * count, "pairing all after each batch gives 30"


async def test_retracting_many_pairs_goes_on_after_a_restart(crawl):
    await crawl.post(*(fetch(f"p{at}", "Not found", at) for at in range(1500)))
    await crawl.feed("pages", [fetch("p0", status=404)])
    await crawl.restart()
    await crawl.finish()
    assert crawl.pairs() == {(f"p{at}", "p1"): "exact" for at in range(2, 1500)}


@pytest.mark.parametrize(
    ("dedup", "first", "near", "far"),
    [
        ({"measure": "cosine"}, [1, 2, 3], [2, 4, 6.2], [3, 2, 1]),
        ({"measure": "euclidean", "max_distance": 0.5}, [1, 2, 3], [1, 2, 3.4], [2, 4, 6]),
        ({"measure": "hamming", "max_bits": 8}, TEXT, TEXT + " more", edited(TEXT, 1, 40)),
        ({"shingle": "characters", "shingle_size": 8}, TEXT, NEAR, OTHER),
        ({"bands": 50, "rows": 2, "threshold": 0.5}, TEXT, edited(TEXT, 1, 15), OTHER),
    ],
    ids=["cosine", "euclidean", "hamming", "characters", "bands by hand"],
)
async def test_other_measures_use_the_same_index(tmp_path, dedup, first, near, far):
    field = "text" if isinstance(first, str) else "embedding"
    named = {"first": first, "near": near, "far": far, "copy": first}
    async with Crawl(tmp_path, shards=3, dedup=dedup) as crawl:
        await crawl.post(*(fetch(name, **{field: each}) for name, each in named.items()))
        await crawl.post(fetch("longer", embedding=[1, 2, 3, 0]), fetch("bare"))
        method = dedup.get("measure", "jaccard")
        assert crawl.pairs() == {("near", "first"): method, ("copy", "first"): "exact"}


async def test_state_is_not_reopened_with_other_bands(tmp_path):
    async with Crawl(tmp_path) as crawl:
        await crawl.post(fetch("a", TEXT))
    with pytest.raises(UsageError, match=r"dedup\.bands"):
        await Crawl(tmp_path, dedup={"bands": 10, "rows": 5}).__aenter__()


@pytest.mark.parametrize(
    ("dedup", "cause"),
    [
        ({"bands": 10}, "both bands and rows"),
        ({"measure": "euclidean"}, "needs max_distance"),
        ({"measure": "hamming", "threshold": 0.9}, "limited by max_bits"),
        ({"threshold": 1.5}, "threshold"),
        ({"threshold": 0.0001}, "needs over 4096 hashes"),
    ],
)
async def test_settings_that_cannot_work_are_refused_with_the_cause(tmp_path, dedup, cause):
    with pytest.raises(UsageError, match=cause):
        await Crawl(tmp_path, dedup=dedup).__aenter__()
