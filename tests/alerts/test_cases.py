"""Attacks that must page and ordinary traffic that must not: invented, and model-labelled."""

import ipaddress
import json
import tomllib
from pathlib import Path

import pytest

from sketchstream.inputs.files import FileReader
from tests.support.alerts import alerting

FOLDER = Path(__file__).with_name("cases")
CASES = {
    case["file"]: case
    for case in map(json.loads, (FOLDER / "expected.jsonl").read_text().splitlines())
}


async def pages_of(folder, name, **options):
    async with alerting(folder, bounded=True, **options) as harness:
        for chunk in FileReader(harness.config, "flows").read(str(FOLDER / f"{name}.gz")):
            await harness.feed_batch("flows", chunk.decoded.batch)
        await harness.finish()
        return [each for each in harness.latest("alerts") if each["severity"] != "info"]


def within(subject, network):
    return ipaddress.ip_network(subject).subnet_of(ipaddress.ip_network(network))


@pytest.mark.parametrize("name", [name for name in CASES if "about_one_of" not in CASES[name]])
async def test_ordinary_traffic_pages_nobody(tmp_path, name):
    assert await pages_of(tmp_path, name, shards=3) == []


@pytest.mark.parametrize("name", [name for name in CASES if "about_one_of" in CASES[name]])
async def test_an_attack_pages_once_and_its_exception_silences_it(tmp_path, name):
    case = CASES[name]
    (page,) = await pages_of(tmp_path / "plain", name, shards=3)
    assert any(within(page["subject"], network) for network in case["about_one_of"])
    assert page["status"] == case.get("status", page["status"])
    assert page["examples"]
    if "examples_in" in case:
        assert all(within(each, case["examples_in"]) for each in page["examples"])
    settings = {"alerts": tomllib.loads(f"exceptions = [{page['exception']}]")}
    assert await pages_of(tmp_path / "excepted", name, settings=settings) == []


async def test_a_flood_is_given_its_vector_and_its_volume(tmp_path):
    """Sixty records in a minute, each of 14 million packets and 20 GB."""
    (page,) = await pages_of(tmp_path, "volumetric-few-sources.csv")
    assert page["vector"] == "memcached reflection from udp/11211"
    assert page["packets_per_second"] == pytest.approx(14e6, rel=0.15)
    assert page["bytes_per_second"] == pytest.approx(20e9, rel=0.15)
