"""Distinct counts, flow alerts, near-duplicates and PageRank over event streams.

    with sketchstream.embedded() as app:
        app.send("views", [{"item": "video-7", "viewer": "u-42"}])
        print(app.count("viewers", key="video-7").distinct)

`connect(url)` gives the same methods on a running service, and `sketchstream.aio` has both for
asyncio. To see how it works inside, start from `topology.py`.
"""

import importlib
from typing import TYPE_CHECKING

from sketchstream.errors import (
    AccessError,
    NotFoundError,
    SketchstreamError,
    UnavailableError,
    UsageError,
)

__all__ = [
    "AccessError",
    "App",
    "NotFoundError",
    "SketchstreamError",
    "UnavailableError",
    "UsageError",
    "aio",
    "connect",
    "embedded",
]

if TYPE_CHECKING:
    from sketchstream import aio
    from sketchstream.client.blocking import App, connect, embedded
else:

    def __getattr__(name: str) -> object:
        """Imports on first use, since the command tunes its process before numpy loads."""
        if name == "aio":
            return importlib.import_module("sketchstream.aio")
        if name in __all__:
            return getattr(importlib.import_module("sketchstream.client.blocking"), name)
        raise AttributeError(f"module 'sketchstream' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
