"""The Python API for asyncio: the same functions and methods, to be awaited."""

from sketchstream.client.app import AsyncApp
from sketchstream.client.opening import connect, embedded

__all__ = ["AsyncApp", "connect", "embedded"]
