"""Crawls that lose pages or links unless they are read as a crawler means them."""

import json
from pathlib import Path

import pytest

from sketchstream.inputs.files import FileReader
from tests.support.harness import Harness
from tests.support.pages import verdicts_of
from tests.support.ranking import rank, served
from tests.support.similarity import standing_pairs

FOLDER = Path(__file__).with_name("cases")
CASES = [json.loads(line) for line in (FOLDER / "expected.jsonl").read_text().splitlines()]


def settings_of(case):
    values = {name.split("__")[1].lower(): text for name, text in case.get("env", {}).items()}
    return {"dedup": {name: float(text) if "." in text else text for name, text in values.items()}}


@pytest.mark.parametrize("case", CASES, ids=[case["what"] for case in CASES])
async def test_a_case_gives_its_result_and_every_drop_is_for_a_kept_pair(tmp_path, case):
    async with Harness(tmp_path, shards=2, bounded=True, settings=settings_of(case)) as harness:
        for chunk in FileReader(harness.config, "pages").read(str(FOLDER / case["file"])):
            await harness.cluster.ingest("pages", chunk.decoded)
        await rank(harness)
        verdicts = await verdicts_of(harness)
        nodes = {record["url"] for record in await served(harness)}
    pairs = {frozenset(pair) for pair in standing_pairs(harness.records("duplicates"))}
    dropped = {url: each["canonical"] for url, each in verdicts.items() if not each["keep"]}
    assert all(verdicts[kept]["keep"] and {url, kept} in pairs for url, kept in dropped.items())
    found = {
        "pages": len(verdicts),
        "pairs": len(pairs),
        "nodes": len(nodes),
        "dropped": sorted(dropped),
        "has_nodes": [url for url in case.get("has_nodes", []) if url in nodes],
        "drops_are_direct": bool(dropped),
    }
    expected = {name: case[name] for name in found if name in case}
    assert {name: found[name] for name in expected} == expected != {}
