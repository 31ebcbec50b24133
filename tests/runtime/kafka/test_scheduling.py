import asyncio
from types import SimpleNamespace

import pytest

from sketchstream.counts.pipeline import EXTENT, LEADERS
from sketchstream.runtime.kafka import scheduling
from sketchstream.runtime.kafka.group.queries import ShardQueries


async def order_of_turns(monkeypatch, patience_s):
    """Two patient tasks are in line when one that needs three pressing turns joins them."""
    monkeypatch.setattr(scheduling, "_WORK_BETWEEN_RESTS_S", -1)
    monkeypatch.setattr(scheduling, "_PATIENCE_S", patience_s)
    scheduler, order = scheduling.Scheduler(), []

    async def work(name, count, **how):
        for _ in range(count):
            await scheduler.take(**how)
            order.append(name)

    await asyncio.gather(work("a", 1), work("b", 1), work("!", 3, pressing=True))
    return "".join(order)


async def test_pressing_steps_pass_those_that_are_waiting(monkeypatch):
    assert await order_of_turns(monkeypatch, patience_s=3600) == "!!!ab"


async def test_a_step_whose_patience_has_run_out_takes_its_turn(monkeypatch):
    assert await order_of_turns(monkeypatch, patience_s=0) == "a!b!!"


@pytest.mark.parametrize(("query", "expected"), [(LEADERS, "!?!?!?"), (EXTENT, "???!!!")])
async def test_only_lengthy_queries_queue_with_live_steps(monkeypatch, query, expected):
    monkeypatch.setattr(scheduling, "_WORK_BETWEEN_RESTS_S", -1)
    scheduler, order = scheduling.Scheduler(), []
    shard = SimpleNamespace(answer=lambda *_: order.append("?"))
    member = SimpleNamespace(
        peers=None,
        assignment=SimpleNamespace(plan=SimpleNamespace(owners=[0]), me=0),
        context=SimpleNamespace(scheduler=scheduler),
        check_in_group=lambda: None,
        shards=SimpleNamespace(owned={0: SimpleNamespace(shard=shard, serving=True)}),
    )

    async def live_steps():
        for _ in range(3):
            await scheduler.take(pressing=True)
            order.append("!")

    async def slices():
        for _ in range(3):
            await ShardQueries(member).query(query, 0, None)

    await asyncio.gather(live_steps(), slices())
    assert "".join(order) == expected
