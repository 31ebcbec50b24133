"""What a flow costs in routing, evaluation and checkpoints, with the default rules."""

import time

import numpy as np

from benchmarks.alerts.rig import START_MS, batch_of, flows, open_rig
from benchmarks.streams.workloads import EVENTS_PER_SECOND, flow_columns

BATCH = 16_000
#: Timers run as if flows came at this rate, with a tick about every 100 ms.
FLOWS_A_WALL_MS, BATCHES_A_TICK = 500, 3


async def report(count: int) -> None:
    client, server, source_port, luck = flow_columns(np.random.default_rng(2), count)
    times_ms = START_MS + np.arange(count) * 1000 // EVENTS_PER_SECOND
    columns = flows(times_ms, 0x0A000000 + client, 0x0A010000 + server, source_port, 443, luck > 0)
    spent_s = 0.0
    with open_rig() as rig:
        for number, first in enumerate(range(0, count, BATCH), 1):
            batch = batch_of(columns[:, first : first + BATCH])
            began_s = time.process_time()
            await rig.feed(batch)
            if not number % BATCHES_A_TICK:
                await rig.pass_time(BATCHES_A_TICK * BATCH // FLOWS_A_WALL_MS)
            spent_s += time.process_time() - began_s
        print(
            f"{spent_s / count * 1e9:.0f} ns of CPU a flow, over {count:,} generated flows in "
            f"4 shards; {rig.gauge('firing'):.0f} alerts firing, "
            f"{rig.gauge('memory_bytes') / 2**20:.0f} MiB of state"
        )
