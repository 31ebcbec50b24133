"""The course of `snapshot save` and `snapshot restore`."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

from sketchstream.cli.progress import progress_bar
from sketchstream.config import Config
from sketchstream.errors import SketchstreamError
from sketchstream.runtime.embedded import snapshots as embedded
from sketchstream.runtime.kafka.client.admin import Admin
from sketchstream.runtime.kafka.client.connection import quiet_libraries, wait_for_broker
from sketchstream.runtime.kafka.snapshots import restoring, saving
from sketchstream.runtime.snapshots.folder import Snapshot, writing
from sketchstream.runtime.snapshots.unpacking import check_fits
from sketchstream.streams.wording import counted
from sketchstream.topology import TOPOLOGY

_BROKER_PATIENCE_S = 10


def run(work: Callable[[Config, Path], Awaitable[None]], config: Config, folder: Path) -> None:
    # `Runner.run` would hold Ctrl-C back until an await, and copying has none for long.
    try:
        with asyncio.Runner() as runner:
            runner.get_loop().run_until_complete(work(config, folder))
    except KeyboardInterrupt:
        raise SketchstreamError("interrupted; run the same command to start it again") from None


async def save(config: Config, folder: Path) -> None:
    with progress_bar(None) as advance, writing(folder, advance) as writer:
        if config.broker:
            async with _connected(config) as admin:
                saved = await saving.save(config, TOPOLOGY, admin, writer, advance)
        else:
            saved = embedded.save(Path(str(config.state)), writer)
        writer.finish(saved)
    print(f"Saved {counted(saved.shards, 'shard')} to {folder}, as of {saved.taken:%FT%TZ}.")


async def restore(config: Config, folder: Path) -> None:
    snapshot = Snapshot(folder)
    snapshot.verify()
    check_fits(snapshot, config, TOPOLOGY)
    with progress_bar(None) as advance:
        if config.broker:
            async with _connected(config) as admin:
                notes = await restoring.restore(snapshot, config, TOPOLOGY, admin, advance)
            place = f"the application {config.app}, in {counted(config.partitions, 'shard')}"
        else:
            await embedded.restore(snapshot, config, TOPOLOGY, Path(str(config.state)), advance)
            notes = []
            place = str(config.state)
    taken = snapshot.description.taken
    print(f"Restored the state of {taken:%FT%TZ} as {place}.", *notes, sep="\n")


@contextlib.asynccontextmanager
async def _connected(config: Config) -> AsyncIterator[Admin]:
    quiet_libraries(config)
    await wait_for_broker(config, _BROKER_PATIENCE_S)
    async with Admin(config) as admin:
        yield admin
