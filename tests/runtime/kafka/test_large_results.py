import json

from sketchstream.runtime.kafka.shards.large_results import publishable
from sketchstream.runtime.outbox import Results


async def test_only_a_result_that_its_topic_would_refuse_is_rejected_in_its_place():
    async def limit_of(topic):
        return {"app.ranks": 1_000_000}[topic]

    small = Results("counts", [b"key"], [b"value"])
    keys = [b"a", b"b" * 600_000, b"c" * 950_000]
    large = Results("ranks", keys, [b"1", b"2" * 600_000, None])
    same, kept, rejected = await publishable("app", [small, large], limit_of)
    assert (same, kept) == (small, Results("ranks", [keys[0], keys[2]], [b"1", None]))
    [record] = map(json.loads, rejected.values)
    assert (rejected.name, record["stream"], record["raw"][:3]) == ("rejected", "ranks", "bbb")
    assert "1,200,000 bytes" in record["reason"]
    assert len(rejected.values[0]) < 10_000
