import json

import numpy as np

from sketchstream.config.loading import build_config
from sketchstream.runtime.kafka.fetch import routing
from sketchstream.runtime.kafka.fetch.record_batches import Unpacked
from sketchstream.runtime.repartition import Progress, RepartitionRecord
from sketchstream.topology import TOPOLOGY
from sketchstream_core.text_column import TextColumn

CONFIG = build_config()


def unpacked(values, nulls=()):
    offsets = np.arange(len(values), dtype=np.int64) * 2
    keys = TextColumn.of(b"key-%d" % offset for offset in offsets)
    return Unpacked(offsets, offsets - 1, keys, TextColumn.of(values), np.array(nulls, np.int64))


def views(count):
    return "\n".join(json.dumps({"item": "a", "viewer": n}) for n in range(count)).encode()


def test_pages_go_in_short_steps_that_keep_every_record_and_tombstone():
    values = [b"x" * 1000] * 250 + [b"y" * 2**20, b"", b"z"]
    steps = list(
        routing.StreamRouter(CONFIG, TOPOLOGY, "pages").steps("t/0", unpacked(values, [251]))
    )
    assert [len(step.offsets) for step in steps] == [100, 100, 50, 1, 2]
    assert [value for step in steps for value in step.values.values()] == values
    assert [step.tombstones for step in steps] == [{}] * 4 + [{0: b"key-502"}]
    assert steps[0].times_ms[0] == steps[0].arrival_ms


def test_a_record_whose_rows_no_broker_would_take_is_rejected_alone(monkeypatch):
    monkeypatch.setattr(routing, "MAX_ROUTED_BYTES", 20_000)
    router = routing.StreamRouter(CONFIG, TOPOLOGY, "views")
    [records] = router.steps("t/0", unpacked([views(3), views(5000), views(4)]))
    parts = router.route(records, Progress("views", 0, 1, 0, caught_up=True), "origin")
    assert [len(part.decoded.batch.times_ms) for part in parts] == [3, 0, 4]
    assert [each.source for each in parts[1].decoded.rejections] == ["t/0/2:1"]
    spans = [
        RepartitionRecord.decode(part.repartition_records[0][1]).span
        for part in (parts[0], parts[2])
    ]
    assert [(span.first, span.end) for span in spans] == [(0, 1), (4, 5)]
