"""The long fault trial: `python -m tests.faults.storm [--faults 1000] [--seed N]`."""

import argparse
import asyncio
import logging
import tempfile
import time
from pathlib import Path

from tests.support.kafka_hosted import hosted_kafka
from tests.support.kafka_trial import Trial


async def storm(folder, faults, seed):
    began = time.monotonic()

    def report(line):
        print(f"{time.monotonic() - began:5.0f} s  {line}", flush=True)

    async with (
        hosted_kafka(folder) as kafka,
        await kafka.application("storm", folder) as app,
        Trial(app, seed, pause_s=0.5) as trial,
    ):
        await app.start_ready("a", "b")
        kinds = await trial.storm(faults, kafka.brokers, report)
        agreed = await trial.verdict()
    events = sum(agreed.counts[metric, None, "all", None][1] for metric in ("viewers", "flows"))
    report(
        f"{dict(kinds)}: 0 differences in {len(agreed.counts):,} counts of {events:,} events, "
        f"{len(agreed.incidents):,} incidents, {len(agreed.pairs):,} duplicate pairs, "
        f"{len(agreed.ranks):,} ranks and {agreed.rejected:,} rejected records (seed {seed})"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Inflict faults under load, and compare results.")
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory(prefix="sketchstream-storm-") as temporary:
        asyncio.run(storm(Path(temporary), arguments.faults, arguments.seed))
