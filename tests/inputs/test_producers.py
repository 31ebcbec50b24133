"""Each producer's output is read with no flags, and alike from a file, a record and a request."""

import ipaddress
import json
import re
from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path

import pytest

from sketchstream.inputs.batches import Records
from sketchstream.inputs.decoding import decoder_for
from sketchstream.inputs.files import FileReader, read_body
from sketchstream.streams import wall_clock
from tests.support.harness import Harness
from tests.support.reading import Outcome, configured, read

FOLDER = Path(__file__).parent / "formats"
CASES = [json.loads(line) for line in (FOLDER / "expected.jsonl").read_text().splitlines()]


def cases(*streams):
    chosen = [case for case in CASES if case["stream"] in streams]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["file"])


def config_of(case):
    flag, value = case.get("flags", ["", ""])
    if flag == "--field":
        return configured(case["stream"], fields=dict([value.split("=")]))
    return configured(case["stream"], time_format=value or None)


def read_case(case):
    return read(FOLDER / case["file"], stream=case["stream"], config=config_of(case))


def as_records(values, stream, config):
    decoded = decoder_for(config, stream)(Records.of("topic/0", values, wall_clock.now_ms()))
    return Outcome().add(decoded, config, stream)


def first_minute(outcome):
    first_ms = min(event[0] for event in outcome.events)
    return datetime.fromtimestamp(first_ms / 1000, UTC).isoformat()[:16]


async def processed(case, folder):
    async with Harness(folder, bounded=True) as harness:
        for chunk in FileReader(config_of(case), case["stream"]).read(str(FOLDER / case["file"])):
            await harness.cluster.ingest(case["stream"], chunk.decoded)
        await harness.finish()
        return harness


@cases("views")
def test_views_are_counted_rightly_or_the_better_field_is_named(case):
    outcome = read_case(case)
    if outcome.warnings:
        assert re.search(case["or_warns_of"], outcome.warnings[0].partition(": ")[2])
        return
    viewers = defaultdict(set)
    for _, item, viewer in outcome.events:
        viewers[item].add(viewer)
    assert (len(outcome.events), first_minute(outcome)) == (case["events"], case["first_minute"])
    assert len(set().union(*viewers.values())) == case["viewers"]
    if "per_item" in case:
        assert sorted(map(len, viewers.values())) == case["per_item"]


@cases("flows")
async def test_flows_show_the_scan_and_not_the_browsing(case, tmp_path):
    outcome = read_case(case)
    assert (len(outcome.events), first_minute(outcome)) == (case["events"], case["first_minute"])
    assert outcome.warnings == outcome.reasons == []
    alerts = (await processed(case, tmp_path)).latest("alerts")
    [subject] = [alert["subject"] for alert in alerts if alert["severity"] != "info"]
    assert ipaddress.ip_network(subject).subnet_of(ipaddress.ip_network(case["about_one_of"][0]))


@cases("pages")
async def test_pages_give_their_one_pair_of_duplicates(case, tmp_path):
    pairs = (await processed(case, tmp_path)).latest("duplicates")
    assert [pair["retracted"] for pair in pairs] == [False] * case["pairs"]
    outcome = read_case(case)
    assert len({url for url in outcome.events if not url.endswith("/gone")}) == case["pages"]
    assert outcome.warnings == outcome.reasons == []


@cases("views", "flows", "pages")
def test_a_file_a_record_and_a_request_give_the_same_events(case):
    stream = case["stream"]
    config = config_of(case)
    body = (FOLDER / case["file"]).read_bytes()
    from_file = read_case(case)
    posted = Outcome().add_chunks(read_body(config, stream, body), config, stream)
    ways = [[body], posted.record_values, from_file.record_values]
    if case["file"].endswith((".jsonl", ".log")):
        ways.append(body.splitlines())
    for values in ways:
        events = as_records(values, stream, config).events
        if case["file"] == "hf-text-only.jsonl":
            assert len(set(events)) == len(from_file.events)
        else:
            assert sorted(events) == sorted(from_file.events)
