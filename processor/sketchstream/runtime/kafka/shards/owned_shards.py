"""The shards that this worker owns, through every rebalance, and the agent that feeds them."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterable, Callable, Collection, Iterator

from sketchstream.runtime.kafka.client.writer import WriteError
from sketchstream.runtime.kafka.fetch.feed import Feed, Fetch, FetchCursor
from sketchstream.runtime.kafka.scheduling import Backpressure
from sketchstream.runtime.kafka.shards.owned_shard import OwnedShard, WorkerContext
from sketchstream.runtime.kafka.shards.table import StateTable


class OwnedShards:
    """A shard that fails is dropped, and `report` is told why."""

    def __init__(
        self, context: WorkerContext, table: StateTable, report: Callable[[Exception], None]
    ) -> None:
        self._context, self._table, self._report = context, table, report
        self.rows = Feed(context.topics.rows.name)
        self.changelog = Feed(context.topics.changelog.name)
        self.owned: dict[int, OwnedShard] = {}
        self._tasks: dict[int, list[asyncio.Task[None]]] = {}
        self.backpressure = Backpressure(self.owned)

    def assign(self, indices: Collection[int], *, unbroken: bool) -> None:
        """With `unbroken`, nobody else can have owned a shard since `suspend`, so it is kept."""
        for index in list(self.owned):
            if not unbroken or index not in indices:
                self._drop(index)
        for index in indices:
            if index in self.owned:
                self.rows.cursors[index] = self.owned[index].resume()
                continue
            store = self._table.partition(index)
            owned = self.owned[index] = OwnedShard(self._context, index, store)
            self._tasks[index] = [asyncio.create_task(self._own(owned))]
            with self.guard(owned):
                store.prepare()

    async def suspend(self, timeout_s: float) -> None:
        """Checkpoint every shard. One that cannot, or is still recovering, is dropped."""
        self.rows.cursors.clear()

        async def one(owned: OwnedShard) -> None:
            with self.guard(owned):
                try:
                    await asyncio.wait_for(owned.suspend(), timeout_s)
                except TimeoutError:
                    raise WriteError(f"shard {owned.index} could not commit in time") from None

        for index in [index for index, owned in self.owned.items() if owned.shard is None]:
            self._drop(index)
        await asyncio.gather(*map(one, list(self.owned.values())))

    def close(self) -> None:
        for index in list(self.owned):
            self._drop(index)

    async def restore_end(self, index: int) -> int:
        """How far Faust's recovery must read. For a dropped shard it waits for a rebalance."""
        owned = self.owned.get(index)
        await (owned.fenced if owned else asyncio.Event()).wait()
        assert owned is not None
        return owned.fence_end

    def restore(self, fetch: Fetch) -> None:
        if cursor := self.changelog.cursors.get(fetch.partition):
            owned = self.owned[fetch.partition]
            with self.guard(owned):
                owned.restore(fetch)
            cursor.expected = owned.store.end

    async def apply_rows(self, stream: AsyncIterable[Fetch]) -> None:
        async for fetch in self.rows.read(stream):
            owned = self.owned[fetch.partition]
            with self.guard(owned):
                await owned.apply(fetch)
            self.backpressure.applied(owned.index, owned.applied)

    @contextlib.contextmanager
    def guard(self, owned: OwnedShard) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # A shard that is gone fails only as an echo, unless its stage is what failed.
            current = self.owned.get(owned.index) is owned
            if current:
                self._drop(owned.index)
            if current or not isinstance(error, WriteError):
                self._report(error)

    async def _own(self, owned: OwnedShard) -> None:
        with self.guard(owned):
            began = time.monotonic()
            await owned.fence()
            self.changelog.cursors[owned.index] = FetchCursor(owned.store.end)
            await owned.load()
            del self.changelog.cursors[owned.index]
            self._context.status.recovery_seconds = time.monotonic() - began
            self.rows.cursors[owned.index] = owned.resume()
            self._tasks[owned.index].append(asyncio.create_task(self._keep_time(owned)))
            await owned.keep_checkpoints()

    async def _keep_time(self, owned: OwnedShard) -> None:
        with self.guard(owned):
            await owned.keep_time()

    def _drop(self, index: int) -> None:
        for task in self._tasks.pop(index):
            task.cancel()
        self.rows.cursors.pop(index, None)
        self.changelog.cursors.pop(index, None)
        self.owned.pop(index).close()
