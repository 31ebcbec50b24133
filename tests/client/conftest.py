import asyncio
import contextlib
import inspect

import pytest

import sketchstream
from sketchstream.client.loop_thread import LoopThread
from sketchstream.config.loading import build_config
from sketchstream.runtime.embedded.session import open_session
from sketchstream.topology import TOPOLOGY
from sketchstream.web.server import serve

TOKEN = "a-token"


@contextlib.contextmanager
def service():
    """The URL of a real server, on a thread of its own."""
    config = build_config({"port": 0, "web": {"token": TOKEN}, "ranks": {"interval": "1s"}})
    thread, stack = LoopThread("service"), contextlib.AsyncExitStack()

    async def start():
        session = await stack.enter_async_context(open_session(config, TOPOLOGY))
        session.go_live()
        return await stack.enter_async_context(serve(session.engine))

    try:
        yield thread.submit(start()).result()
    finally:
        thread.submit(stack.aclose()).result()
        thread.stop()


@pytest.fixture
def url():
    with service() as address:
        yield address


class Awaiting:
    """Gives an `AsyncApp` the look of an `App`, so that one test drives both."""

    def __init__(self, app, runner):
        self._app, self._runner = app, runner

    def __getattr__(self, name):
        method = getattr(self._app, name)
        assert inspect.iscoroutinefunction(method)
        return lambda *args, **kwargs: self._runner.run(method(*args, **kwargs))


@pytest.fixture(params=["embedded", "connect", "aio.embedded", "aio.connect"])
def app(request):
    with contextlib.ExitStack() as stack:
        api = sketchstream.aio if request.param.startswith("aio") else sketchstream
        if request.param.endswith("embedded"):
            opened = api.embedded()
        else:
            opened = api.connect(stack.enter_context(service()), TOKEN)
        if api is sketchstream.aio:
            opened = Awaiting(opened, stack.enter_context(asyncio.Runner()))
        stack.callback(opened.close)
        yield opened
