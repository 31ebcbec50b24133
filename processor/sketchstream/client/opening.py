"""The two ways to an application. Each imports only what it needs."""

from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from sketchstream.client.app import AsyncApp
from sketchstream.config import Config
from sketchstream.config.loading import load_config

#: A TOML file, or the same tables as a dict.
Settings = str | PathLike[str] | Mapping[str, Any]


def embedded(config: Settings | None = None, state: str | PathLike[str] | None = None) -> AsyncApp:
    """An application inside this process, with no broker and no port.

    Its state is kept in the folder `state`, which `sketchstream run --state` can read too.
    Without one, it is gone when the application is closed.
    """
    from sketchstream.client.in_process import InProcessTransport

    return AsyncApp(InProcessTransport(_configured(config, state)))


def connect(
    url: str, token: str | None = None, *, timeout: float = 60.0, config: Settings | None = None
) -> AsyncApp:
    """A running `worker`, `demo` or `run --serve`. Nothing is asked of it until the first call.

    A call waits up to `timeout` seconds for state that is recovering or moving. `config` says how
    to read a file that is too large for one request, where the stream's defaults do not.
    """
    from sketchstream.client.over_http import HttpTransport

    return AsyncApp(HttpTransport(url, token, timeout, lambda: _configured(config)))


def _configured(settings: Settings | None, state: str | PathLike[str] | None = None) -> Config:
    folder = {} if state is None else {"state": fspath(state)}
    if isinstance(settings, Mapping):
        return load_config(None, {**settings, **folder})
    return load_config(None if settings is None else Path(settings), folder)
