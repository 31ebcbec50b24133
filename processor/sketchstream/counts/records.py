"""The records of the `counts` result."""

import msgspec
import numpy as np

from sketchstream.config.metrics import WINDOW_MINUTES
from sketchstream.streams.contract import Outbox
from sketchstream_core.arrays import I64
from sketchstream_core.windows import summaries
from sketchstream_core.windows.calendar import FOREVER, Calendar
from sketchstream_core.windows.cells import Cells, Shape
from sketchstream_core.windows.estimates import estimate
from sketchstream_core.windows.json_records import render

WINDOW_NAMES = {minutes: name for name, minutes in WINDOW_MINUTES.items()}


class Publisher:
    """Turns one metric's cells into records of `counts`."""

    def __init__(self, metric: str, shape: Shape, calendar: Calendar, outbox: Outbox) -> None:
        self._head = b'{"metric":%s,"key":' % msgspec.json.encode(metric)
        self._shape = shape
        self._calendar = calendar
        self._outbox = outbox

    def publish(self, window: int, cells: Cells) -> None:
        panes = cells.panes
        opens_pane = np.diff(panes, prepend=-1) != 0
        extras = None
        if cells.summaries.shape[1]:
            fields = (summary._asdict() for summary in summaries.read(cells.summaries))
            extras = [b"," + msgspec.json.encode(each)[1:-1] for each in fields]
        texts = self._pane_texts(window, panes[opens_pane])
        figures = estimate(self._shape, cells)
        records = render(self._head, cells.keys, opens_pane.cumsum() - 1, texts, figures, extras)
        self._outbox.publish("counts", *records)

    def _pane_texts(self, window: int, starts: I64) -> list[tuple[bytes, bytes]]:
        opening = f',"window":"{WINDOW_NAMES[window]}","start":'
        if window == FOREVER:
            return [(f"{opening}null".encode(), b',"end":null')]
        spelled = map(self._calendar.spell, self._calendar.panes(window, starts))
        return [
            (f'{opening}"{start}"'.encode(), f',"end":"{end}"'.encode())
            for start, end in zip(*spelled, strict=True)
        ]
