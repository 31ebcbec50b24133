"""The demo's flows."""

from sketchstream.demo.flows import HISTORY_MS, Flows
from tests.support.alerts import MINUTE, START, alerting


async def test_the_first_live_flood_meets_a_learned_baseline(tmp_path):
    start_ms = START + 7 * MINUTE
    async with alerting(tmp_path) as harness:
        await harness.feed(
            "flows", Flows(start_ms).between(start_ms - HISTORY_MS, start_ms + MINUTE)
        )
        await harness.settle()
        (flood,) = (each for each in harness.latest("alerts") if each["subject"] == "10.0.3.80")
    assert 100 < flood["baseline"] < 150
    assert (flood["traffic"], flood["vector"]) == ("inbound", "SYN flood on tcp/443")
    assert flood["packets_per_second"] > 100
    assert all(each.startswith("198.18.") for each in flood["examples"])
