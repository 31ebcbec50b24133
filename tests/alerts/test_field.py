"""The same traffic gets the same verdict, whichever exporter logged it."""

import pytest

from sketchstream.inputs.files import FileReader
from tests.alerts.field import EXPORTERS, TRAFFIC, write_log
from tests.support.alerts import alerting


@pytest.mark.parametrize("traffic", TRAFFIC)
async def test_an_attack_pages_once_and_ordinary_traffic_never(tmp_path, traffic):
    culprit = TRAFFIC[traffic][1]
    paged = {}
    for exporter in EXPORTERS:
        write_log(log := tmp_path / f"{exporter}.log", traffic, exporter)
        async with alerting(tmp_path / exporter, bounded=True, shards=1) as harness:
            for chunk in FileReader(harness.config, "flows").read(str(log)):
                await harness.feed_batch("flows", chunk.decoded.batch)
            await harness.finish()
            alerts = harness.latest("alerts")
        paged[exporter] = [each["subject"] for each in alerts if each["severity"] != "info"]
    assert paged == dict.fromkeys(paged, [culprit] if culprit else [])
