"""Runs a function once for each block, and passes their outboxes on."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

#: A Dask future for each block, or a list of futures for each.
Column = list[Any]
_WORKERS_WAIT_S = 30


def _entry(result: Any, path: tuple[int, ...]) -> Any:
    for index in path:
        result = result[index]
    return result


class Tasks:
    """Block `n` is run on the same worker each time, unless Dask has a reason to move it."""

    def __init__(self, client: Any) -> None:
        self.client = client
        client.wait_for_workers(1, timeout=_WORKERS_WAIT_S)
        workers = client.scheduler_info(n_workers=-1)["workers"]
        self._workers = sorted(workers)
        self.threads: int = sum(worker["nthreads"] for worker in workers.values())
        #: The least limit of any worker that has one.
        self.memory_bytes: int | None = min(
            filter(None, (worker["memory_limit"] for worker in workers.values())), default=None
        )

    def each(self, function: Callable[..., Any], *columns: Sequence[Any], **shared: Any) -> Column:
        """`function` takes an entry of each column, and all that is `shared`."""
        task = functools.partial(function, **shared)
        step = len(self._workers)
        results: Column = [None] * len(columns[0])
        for first, worker in enumerate(self._workers[: len(results)]):
            its = (list(column[first::step]) for column in columns)
            results[first::step] = self._map(worker, task, *its)
        return results

    def values(
        self, function: Callable[..., Any], *columns: Sequence[Any], **shared: Any
    ) -> list[Any]:
        """The same, for results that are small enough to fetch."""
        return list(self.client.gather(self.each(function, *columns, **shared)))

    def field(self, results: Column, index: int) -> Column:
        return self.each(_entry, results, path=(index,))

    def inboxes(self, results: Column, receivers: int, field: int | None = None) -> Column:
        """Each result, or one field of it, is an outbox. No receiver fetches another's entry."""
        prefix = () if field is None else (field,)
        step = len(self._workers)
        inboxes: Column = [[None] * len(results) for _ in range(receivers)]
        for first, worker in enumerate(self._workers[: len(results)]):
            pairs = [(at, to) for at in range(first, len(results), step) for to in range(receivers)]
            outboxes = [results[at] for at, _ in pairs]
            entries = self._map(worker, _entry, outboxes, [(*prefix, to) for _, to in pairs])
            for (at, to), entry in zip(pairs, entries, strict=True):
                inboxes[to][at] = entry
        return inboxes

    def _map(self, worker: str, function: Callable[..., Any], *columns: Column) -> Column:
        hints = {"workers": [worker], "allow_other_workers": True}
        return list(self.client.map(function, *columns, pure=False, **hints))
