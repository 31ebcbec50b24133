"""The API for code that is not asynchronous. It works in a notebook's running loop too."""

import concurrent.futures.thread  # noqa: F401  Its exit hook must come before ours, to run after it.
import functools
import threading
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from sketchstream.client import opening
from sketchstream.client.app import AsyncApp, Events
from sketchstream.client.bodies import bodies_of, is_file, post_body, running_total
from sketchstream.client.loop_thread import LoopThread
from sketchstream.errors import UsageError
from sketchstream.web.events import Receipt

P = ParamSpec("P")
R = TypeVar("R")


def _blocking(
    method: Callable[Concatenate[AsyncApp, P], Coroutine[Any, Any, R]],
) -> Callable[Concatenate["App", P], R]:
    @functools.wraps(method)
    def call(app: "App", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return app._wait_for(lambda: method(app._app, *args, **kwargs))

    return call


class App:
    """An application, embedded or remote. Close it, or use it in `with`. Threads may share it."""

    def __init__(self, app: AsyncApp) -> None:
        self._app = app
        self._thread: LoopThread | None = LoopThread("sketchstream-client")
        _open_apps.add(self)
        try:
            self._wait_for(app.__aenter__)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free all that it holds. An embedded application first commits, and delivers alerts."""
        if self._thread is None:
            return
        _open_apps.discard(self)
        try:
            self._wait_for(self._app.close)
        finally:
            self._thread.stop()
            self._thread = None

    def send(self, stream: str, events: Events) -> Receipt:
        """Add events to a stream, as `AsyncApp.send` does."""
        if is_file(events):
            return self._wait_for(lambda: self._app.send(stream, events))
        transport = self._app._transport
        # On the caller's thread, to which a database cursor belongs, and where Ctrl-C arrives.
        with running_total() as receipt:
            for body in bodies_of(events):
                receipt.add(self._wait_for(functools.partial(post_body, transport, stream, body)))
        return receipt

    metrics = _blocking(AsyncApp.metrics)
    count = _blocking(AsyncApp.count)
    series = _blocking(AsyncApp.series)
    top = _blocking(AsyncApp.top)
    trending = _blocking(AsyncApp.trending)
    breakdown = _blocking(AsyncApp.breakdown)
    change = _blocking(AsyncApp.change)
    actives = _blocking(AsyncApp.actives)
    retention = _blocking(AsyncApp.retention)
    overlap = _blocking(AsyncApp.overlap)
    sketch = _blocking(AsyncApp.sketch)
    alerts = _blocking(AsyncApp.alerts)
    alert = _blocking(AsyncApp.alert)
    sources = _blocking(AsyncApp.sources)
    check = _blocking(AsyncApp.check)
    page = _blocking(AsyncApp.page)
    clusters = _blocking(AsyncApp.clusters)
    duplicates = _blocking(AsyncApp.duplicates)
    ranks = _blocking(AsyncApp.ranks)
    hosts = _blocking(AsyncApp.hosts)
    frontier = _blocking(AsyncApp.frontier)
    lease = _blocking(AsyncApp.lease)
    search = _blocking(AsyncApp.search)
    status = _blocking(AsyncApp.status)
    rates = _blocking(AsyncApp.rates)

    def _wait_for(self, work: Callable[[], Coroutine[Any, Any, R]]) -> R:
        if self._thread is None:
            raise UsageError("the application has been closed")
        running = self._thread.submit(work())
        try:
            return running.result()
        finally:
            running.cancel()  # After Ctrl-C.


_open_apps: set[App] = set()


def _close_all() -> None:
    for app in list(_open_apps):
        app.close()


# By the time of `atexit`, the threads that a last commit needs can no longer be started.
threading._register_atexit(_close_all)  # type: ignore[attr-defined]


def _opened(open_async: Callable[P, AsyncApp]) -> Callable[P, App]:
    @functools.wraps(open_async, assigned=("__name__", "__qualname__", "__doc__"))
    def open_blocking(*args: P.args, **kwargs: P.kwargs) -> App:
        return App(open_async(*args, **kwargs))

    return open_blocking


embedded = _opened(opening.embedded)
connect = _opened(opening.connect)
