"""Distinct viewers per item and minute in Quix Streams, after a repartition.

The sketches stay in a dict, since its state store would serialize one for every event.
"""

import tempfile
import uuid
from collections import defaultdict
from typing import Any

from datasketches import hll_sketch, tgt_hll_type
from meter import BROKER, TOPIC, Meter
from quixstreams import Application

meter = Meter("quixstreams")
windows: dict[tuple[str, int], hll_sketch] = defaultdict(lambda: hll_sketch(14, tgt_hll_type.HLL_8))


def count(view: dict[str, Any]) -> None:
    windows[view["item"], view["ts"] // 60_000].update(view["viewer"])
    if meter.count():
        meter.report_and_exit([sketch.get_estimate() for sketch in windows.values()])


app = Application(
    broker_address=BROKER,
    consumer_group=f"quix-{uuid.uuid4()}",
    auto_offset_reset="earliest",
    consumer_extra_config={"fetch.queue.backoff.ms": 10},
    state_dir=tempfile.mkdtemp(),
    loglevel="WARNING",
)
app.dataframe(app.topic(TOPIC)).group_by("item").update(count)
app.run()
