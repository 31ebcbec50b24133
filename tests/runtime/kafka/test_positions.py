from types import SimpleNamespace

from sketchstream.runtime.kafka.reading.positions import _as_shards_know_it


def test_topics_are_told_apart_on_a_broker_whose_ids_are_their_names():
    shards = [SimpleNamespace(offsets={"views/0@clicks-eu": 70, "views/0@clicks-eu+17": 9})]
    assert _as_shards_know_it("clicks", 0, "clicks", ["views"], shards) is None
    found = _as_shards_know_it("clicks-eu", 0, "clicks-eu", ["views"], shards)
    assert (found.lineage, found.durable) == ("clicks-eu+17", 9)
    shards[0].offsets["views/0@clicks"] = 5
    assert _as_shards_know_it("clicks", 0, "clicks", ["views"], shards).durable == 5
