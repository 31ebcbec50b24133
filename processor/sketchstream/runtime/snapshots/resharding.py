"""Moves state that is at rest into another number of shards."""

from collections.abc import Callable, Sequence

from sketchstream.config import Config
from sketchstream.errors import UsageError
from sketchstream.runtime.embedded.state_folder import StateFolder
from sketchstream.runtime.outbox import ShardOutbox
from sketchstream.runtime.shard import OWN_ENTRIES, carry_progress_over
from sketchstream.runtime.state_store import BufferedStore
from sketchstream.streams.contract import Pipeline, Resharding, StageContext
from sketchstream.streams.sizes import MIB

_BUFFERED_BYTES = 32 * MIB


class _Side:
    """The stores and outboxes of every shard in one folder."""

    def __init__(self, config: Config, folder: StateFolder, shards: int) -> None:
        self._config = config
        self._folder = folder
        self._sections = [folder.section(str(index)) for index in range(shards)]
        self.outboxes = [ShardOutbox(index) for index in range(shards)]
        self._stores: list[tuple[int, BufferedStore]] = []

    def store(self, shard: int, stage: str) -> BufferedStore:
        self._stores.append((shard, BufferedStore(self._sections[shard], stage)))
        return self._stores[-1][1]

    def contexts(self, pipeline: Pipeline) -> list[dict[str, StageContext]]:
        return [
            {stage: self._context(shard, stage) for stage in pipeline.stages}
            for shard in range(len(self._sections))
        ]

    def write(self, *, at_least: int = 0) -> int:
        """Gives the bytes written."""
        size = sum(store.size for _, store in self._stores)
        if size < at_least:
            return 0
        for shard, store in self._stores:
            if changes := store.take():
                self._folder.commit({self._sections[shard]: changes})
            store.committed()
        return size

    def _context(self, shard: int, stage: str) -> StageContext:
        scratch = self._folder.scratch / str(shard) / stage
        store = self.store(shard, stage)
        shards = len(self._sections)
        return StageContext(self._config, shard, shards, store, self.outboxes[shard], scratch)


def reshard(
    config: Config,
    pipelines: Sequence[Pipeline],
    old: tuple[StateFolder, int],
    new: tuple[StateFolder, int],
    advance: Callable[[int], None] = lambda _: None,
) -> None:
    """Each side is a folder and its number of shards. `advance` is told of the bytes written."""
    source = _Side(config, *old)
    target = _Side(config, *new)
    waiting = [outbox.local for outbox in target.outboxes]
    for pipeline in pipelines:
        if pipeline.reshard is None:
            raise UsageError(f"the state of {pipeline.name} cannot move to other shards")
        for _ in pipeline.reshard(Resharding(source.contexts(pipeline), target.contexts(pipeline))):
            advance(target.write(at_least=_BUFFERED_BYTES))
        advance(target.write())
    for outbox in target.outboxes:
        for shard, record in outbox.take()[1]:
            waiting[shard].extend(record.batches)
    olds = [source.store(shard, OWN_ENTRIES) for shard in range(old[1])]
    for shard, batches in enumerate(waiting):
        carry_progress_over(olds, target.store(shard, OWN_ENTRIES), new[1], list(batches))
    target.write()
