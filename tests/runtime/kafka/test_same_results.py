"""Public data through Kafka, against the embedded runtime and against exact answers."""

import asyncio
import json
import subprocess
import time

import pytest

from sketchstream.config import RESULT_NAMES
from tests.support import plain_crawl, similarity
from tests.support.kafka_outcome import Outcome, latest
from tests.support.kafka_workers import COMMAND, PATIENCE_S, eventually
from tests.support.requirements import data_file, program

SITE = plain_crawl.SITE


def embedded_outcome(out, inputs):
    flags = [part for stream, paths in inputs.items() for p in paths for part in (f"--{stream}", p)]
    subprocess.run([*COMMAND, "run", *flags, "--out", out], check=True, capture_output=True)
    identities = {
        "counts": ("metric", "key", "window", "start"),
        "alerts": ("id",),
        "duplicates": ("url", "duplicate_of"),
        "ranks": ("url",),
        "rejected": ("source",),
    }
    results = {}
    for name in RESULT_NAMES:
        rows = map(json.loads, (out / f"{name}.jsonl").read_bytes().splitlines())
        results[name] = list({tuple(map(row.get, identities[name])): row for row in rows}.values())
    return Outcome.of(results)


def retained(counts):
    """A bounded run keeps every window. These are the ones that a stream is bound to keep."""
    newest = {}
    for metric, _, _, start in counts:
        newest[metric] = max(newest.get(metric, ""), start or "")
    return {
        (metric, key, window, start): figures
        for (metric, key, window, start), figures in counts.items()
        if window != "1m" or start[:10] == newest[metric][:10]
    }


async def test_two_workers_and_the_embedded_runtime_give_the_same_results(application, tmp_path):
    inputs = {
        "views": [data_file("views/apache_logs.log.gz")],
        "flows": [data_file("flows/nmap.zeek.json.gz")],
        "pages": [
            data_file(f"pages/{n}") for n in ("warc/archive-2008.warc.gz", "spdx-licences.jsonl.gz")
        ],
    }
    await application.start_ready("a", "b")
    for stream, paths in inputs.items():
        status, output = await application.command("send", stream, *paths)
        assert status == 0, output
    expected = await asyncio.to_thread(embedded_outcome, tmp_path / "out", inputs)
    assert expected.counts["viewers", None, "all", None][1] == 10_000
    assert ("host_sweep", "172.16.1.11") in expected.incidents
    assert min(len(expected.pairs), len(expected.ranks)) > 200
    kept = retained(expected.counts)

    deadline = time.monotonic() + PATIENCE_S
    while True:
        outcome = await Outcome.on_kafka(application)
        # An older window that Kafka did publish must still be no more than the whole.
        assert outcome.counts.keys() <= expected.counts.keys()
        outcome.counts = expected.counts | {key: outcome.counts.get(key) for key in kept}
        if not (differences := outcome.differences(expected)):
            break
        assert time.monotonic() < deadline, f"{len(differences)} differences: {differences[:9]}"
        await asyncio.sleep(1)


async def test_records_that_kcat_writes_without_a_key_are_counted(application):
    kcat = [program("kcat"), "-P", "-b", application.config.broker]
    await application.start_ready("a")
    lines = "".join(json.dumps({"item": "a", "viewer": number}) + "\n" for number in range(500))
    for codec in ("none", "gzip", "snappy", "lz4", "zstd"):
        command = [*kcat, "-t", application.config.topic_of("views"), "-z", codec]
        await asyncio.to_thread(subprocess.run, command, input=lines, text=True, check=True)
    await application.until_events(2500)
    assert (await application.workers["a"].get("/api/counts", metric="viewers"))["distinct"] == 500


async def test_three_workers_find_the_similar_licences(application):
    texts = similarity.distinct(similarity.licences())
    expected = similarity.true_pairs(texts)
    assert (len(texts), len(expected)) == (770, 217)
    await application.start_ready("a", "b", "c")
    pages = [{"url": url, "text": text} for url, text in texts.items()]
    await asyncio.gather(*(application.produce("pages", pages[at::4], at) for at in range(4)))
    history = []

    async def settled():
        summary = await application.living[0].get("/api/duplicates")
        rows = latest((await application.results())["duplicates"])
        history.append(
            {frozenset((row["url"], row["duplicate_of"])) for row in rows if not row["retracted"]}
        )
        indexed = summary and summary["pages"] == len(pages)
        return indexed and history[-1] and history[-5:] == [history[-1]] * 5

    await eventually(settled, "the pairs to settle", every_s=1)
    score = similarity.f1(history[-1], expected)
    print(f"F1 {score:.4f}")
    assert score >= 0.98


async def test_a_crawl_of_the_python_manual_ranks_as_igraph_does_and_follows_changes(application):
    records, links = plain_crawl.python_docs()
    first, second = await application.start_ready("a", "b")
    assert len(records) > 400
    await asyncio.gather(*(application.produce("pages", records[at::4], at) for at in range(4)))

    async def ranks_as_igraph():
        expected = plain_crawl.igraph_ranks(links)
        ranks = {row["url"]: row["rank"] for row in latest((await application.results())["ranks"])}
        top = await second.get("/api/ranks", limit=100)
        return (
            ranks == pytest.approx(expected, rel=1e-3)
            and top
            and sum(abs(row["rank"] - expected[row["url"]]) for row in top["items"]) < 1e-6
        )

    await eventually(ranks_as_igraph, "the ranks to be igraph's", every_s=1)

    async def finds_asyncio():
        hits = await first.get("/api/search", q="asyncio", limit=100)
        return hits and SITE + "library/asyncio.html" in [hit["url"] for hit in hits["items"]]

    await eventually(finds_asyncio, "the search to find asyncio's page", every_s=1)

    links = links | {SITE + "index.html": {SITE + "library/turtle.html"}}
    recrawl = {"url": SITE + "index.html", "html": '<a href="library/turtle.html">turtles</a>'}
    await application.produce("pages", [recrawl])
    await eventually(ranks_as_igraph, "the ranks to follow the change", every_s=1)
