"""Plays the generated streams: their history at once, then the present as it comes."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import NoReturn

from sketchstream.demo import flows, pages, views
from sketchstream.streams.wall_clock import now_ms
from sketchstream_core.durations import HOUR_MS

_STEP_MS = 250
_HISTORY_STEP_MS = 2 * HOUR_MS
_MOST_STEPS = 24
# So that the Health view has a rejection to show.
_BAD_RECORD = b'{"ts":"last Tuesday","item":"/watch/bread-lab-1","viewer":"u-7"}'
_BAD_RECORD_EVERY_MS = 60_000


async def play(send: Callable[[str, list[bytes]], Awaitable[None]]) -> NoReturn:
    """`send` takes a stream's name and JSON events."""
    start_ms = now_ms()
    streams = {
        "pages": (pages.Pages(start_ms).between, pages.HISTORY_MS),
        "flows": (flows.Flows(start_ms).between, flows.HISTORY_MS),
        "views": (views.Views(start_ms).between, views.HISTORY_MS),
    }
    sent_ms = {name: start_ms - history_ms for name, (_, history_ms) in streams.items()}
    bad_record_ms = start_ms
    while True:
        for name, (between, history_ms) in streams.items():
            to_ms = min(now_ms(), sent_ms[name] + max(_HISTORY_STEP_MS, history_ms // _MOST_STEPS))
            events = between(sent_ms[name], to_ms)
            if name == "views" and events and now_ms() >= bad_record_ms:
                bad_record_ms += _BAD_RECORD_EVERY_MS
                events.append(_BAD_RECORD)
            if events:
                await send(name, events)
            sent_ms[name] = max(sent_ms[name], to_ms)
        behind_ms = now_ms() - min(sent_ms.values())
        await asyncio.sleep(max(0, _STEP_MS - behind_ms) / 1000)
