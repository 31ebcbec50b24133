"""Distinct viewers per item and minute in plain Faust: a model, `group_by` and a table."""

import tempfile
import uuid

import faust
from datasketches import hll_sketch, tgt_hll_type
from meter import BROKER, TOPIC, Meter


class View(faust.Record, serializer="json"):
    ts: int
    item: str
    viewer: str


meter = Meter("faust-streaming")
app = faust.App(
    f"faust-{uuid.uuid4()}",
    broker=f"kafka://{BROKER}",
    datadir=tempfile.mkdtemp(),
    topic_partitions=4,
    web_enabled=False,
    worker_redirect_stdouts=False,
)
windows = app.Table("viewers", value_type=bytes, partitions=4)


@app.agent(app.topic(TOPIC, value_type=View))
async def count(views: faust.StreamT[View]) -> None:
    async for view in views.group_by(View.item):
        key = f"{view.item}@{view.ts // 60_000}"
        stored = windows.get(key)
        sketch = hll_sketch.deserialize(stored) if stored else hll_sketch(14, tgt_hll_type.HLL_4)
        sketch.update(view.viewer)
        windows[key] = sketch.serialize_compact()
        if meter.count():
            sketches = map(hll_sketch.deserialize, windows.values())
            meter.report_and_exit([each.get_estimate() for each in sketches])


faust.Worker(app, loglevel="error", redirect_stdouts=False, quiet=True).execute_from_commandline()
