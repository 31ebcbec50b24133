import asyncio

from sketchstream.runtime.kafka import pacing


async def order_of_turns(monkeypatch, patience_s):
    """Two patient tasks are in line when one that needs three pressing turns joins them."""
    monkeypatch.setattr(pacing, "_WORK_BETWEEN_RESTS_S", -1)
    monkeypatch.setattr(pacing, "_PATIENCE_S", patience_s)
    turns, order = pacing.Turns(), []

    async def work(name, count, **how):
        for _ in range(count):
            await turns.take(**how)
            order.append(name)

    await asyncio.gather(work("a", 1), work("b", 1), work("!", 3, pressing=True))
    return "".join(order)


async def test_pressing_steps_pass_those_that_are_waiting(monkeypatch):
    assert await order_of_turns(monkeypatch, patience_s=3600) == "!!!ab"


async def test_a_step_whose_patience_has_run_out_takes_its_turn(monkeypatch):
    assert await order_of_turns(monkeypatch, patience_s=0) == "a!b!!"
