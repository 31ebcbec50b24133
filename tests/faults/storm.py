"""The long fault trial: `python -m tests.faults.storm [--kills 100] [--seed N]`."""

import argparse
import asyncio
import logging
import tempfile
import time
from pathlib import Path

from tests.support.kafka_broker import local_broker
from tests.support.kafka_trial import Trial
from tests.support.kafka_workers import Application


async def storm(folder, kills, seed):
    began = time.monotonic()

    def report(line):
        print(f"{time.monotonic() - began:5.0f} s  {line}", flush=True)

    async with (
        local_broker(folder / "broker") as broker,
        Application(broker.address, "storm", folder) as app,
        Trial(app, seed, pause_s=0.5) as trial,
    ):
        await app.start_ready("a", "b")
        await trial.storm(kills, report)
        agreed = await trial.verdict()
    events = sum(agreed.counts[metric, None, "all", None][1] for metric in ("viewers", "flows"))
    report(
        f"{kills} kills, 0 differences in {len(agreed.counts):,} counts of {events:,} events, "
        f"{len(agreed.incidents):,} incidents, {len(agreed.pairs):,} duplicate pairs, "
        f"{len(agreed.ranks):,} ranks and {agreed.rejected:,} rejected records (seed {seed})"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Kill workers under load, and compare results.")
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory(prefix="sketchstream-storm-") as temporary:
        asyncio.run(storm(Path(temporary), arguments.kills, arguments.seed))
