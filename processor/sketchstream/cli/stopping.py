"""Ctrl-C and SIGTERM, as an orderly end to some work."""

import asyncio
import signal
from collections.abc import Awaitable

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


async def until_signalled(work: Awaitable[object], seconds: float | None = None) -> bool:
    """Await the work, cancelling it on a signal or after `seconds`. True if it ended by itself."""
    loop = asyncio.get_running_loop()
    task = asyncio.ensure_future(work)
    for number in _SIGNALS:
        loop.add_signal_handler(number, task.cancel)
    try:
        await asyncio.wait([task], timeout=seconds)
    finally:
        # A second signal then has its usual effect.
        for number in _SIGNALS:
            loop.remove_signal_handler(number)
        if not task.cancelling():
            task.cancel()
        await asyncio.wait([task])
    if not task.cancelled():
        task.result()
    return not task.cancelled()
