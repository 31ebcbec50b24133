"""From a snapshot to state that is at rest, in this release's formats, in any number of shards."""

import contextlib
from collections.abc import AsyncIterator, Iterable
from pathlib import Path

from sketchstream.config import Config
from sketchstream.errors import UsageError
from sketchstream.runtime.embedded.engine import Engine
from sketchstream.runtime.embedded.state_folder import StateFolder
from sketchstream.runtime.repartition import RepartitionRecord
from sketchstream.runtime.snapshots.folder import Advance, Snapshot
from sketchstream.runtime.snapshots.resharding import reshard
from sketchstream.streams.topology import Topology


def check_fits(snapshot: Snapshot, config: Config, topology: Topology) -> None:
    known = topology.enabled(config)
    if unknown := [name for name in snapshot.description.enabled if name not in known]:
        raise UsageError(
            f"the snapshot has {', '.join(unknown)}, which this configuration lacks. Give the "
            "application's --config; to leave one behind, put enabled = false in its table"
        )


@contextlib.asynccontextmanager
async def unpacked(
    snapshot: Snapshot,
    config: Config,
    topology: Topology,
    shards: int,
    scratch: Path,
    advance: Advance,
) -> AsyncIterator[StateFolder]:
    """A folder under `scratch`, with a section for each shard. It is closed on leaving."""
    old_shards = snapshot.description.shards
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(contextlib.closing(StateFolder(scratch / "as-saved")))
        for shard in range(old_shards):
            for entries in snapshot.entries(str(shard)):
                folder.commit({folder.section(str(shard)): dict(entries)})
                advance(sum(len(value) for _, value in entries))
        rows = ((shard, record) for shard in range(old_shards) for record in snapshot.rows(shard))
        await _bring_to_rest(config, topology, folder, old_shards, rows)
        if shards != old_shards:
            old = folder, old_shards
            folder = stack.enter_context(contextlib.closing(StateFolder(scratch / "resharded")))
            reshard(config, topology.pipelines, old, (folder, shards), advance)
            await _bring_to_rest(config, topology, folder, shards, ())
        yield folder


async def _bring_to_rest(
    config: Config,
    topology: Topology,
    folder: StateFolder,
    shards: int,
    rows: Iterable[tuple[int, RepartitionRecord]],
) -> None:
    """No window closes or expires meanwhile, since what it published would be heard by nobody."""
    engine = Engine(config, topology, folder, lambda _: None, shards=shards)
    with contextlib.closing(engine):
        engine.expect_end(True)
        for shard, record in rows:
            await engine.deliver(shard, record)
        await engine.settle()
