"""One column of any file of events, for `sketchstream distinct`."""

import logging
from collections.abc import Iterator
from typing import cast

import numpy as np
from msgspec.structs import replace

from sketchstream.config import Config
from sketchstream.config.metrics import MetricConfig
from sketchstream.config.streams import StreamConfig
from sketchstream.inputs.batches import EventBatch
from sketchstream.inputs.cells import SplitRows
from sketchstream.inputs.events import EventSchema
from sketchstream.inputs.files import FileReader
from sketchstream.inputs.files.text_formats import EventText
from sketchstream.inputs.names import EVENT_NAMES
from sketchstream.inputs.texts import Texts
from sketchstream_core.arrays import I64
from sketchstream_core.text_column import TextColumn

log = logging.getLogger(__name__)
_STREAM = "column"


class _ColumnSchema(EventSchema):
    """Times play no part, so no row is lost to one."""

    usual_names = {role: EVENT_NAMES[role] for role in ("item", "viewer")}
    field_flag = "--column"

    def slots(self) -> tuple[str, ...]:
        return self.fields

    def advice(self, cells: SplitRows) -> None:
        return None

    def _times(self, cells: SplitRows, rows: Texts) -> I64:
        return np.zeros(cells.rows.size, np.int64)


def read_column(
    path: str, column: str, config: Config, settings: StreamConfig | None = None
) -> Iterator[TextColumn]:
    """The values of a column, given by its name, its dotted path or its number from 1.

    Rows without a value are counted in one warning. Raises `SketchstreamError` if all lack one.
    """
    settings = settings or StreamConfig()
    fields = {} if column in _ColumnSchema.usual_names else {column: column}
    config = replace(
        config,
        streams={_STREAM: replace(settings, fields=fields, page_views=False, keep_query=())},
        metrics={_STREAM: MetricConfig(stream=_STREAM, count=(column,))},
        rules={},
    )
    form = EventText(_ColumnSchema(config, _STREAM))
    left_out = 0
    first = None
    for chunk in FileReader(config, _STREAM, form=form).read(path):
        for warning in chunk.warnings:
            log.warning("%s", warning)
        left_out += len(chunk.decoded.rejections)
        first = first or next(iter(chunk.decoded.rejections), None)
        yield cast(EventBatch, chunk.decoded.batch).column(column)
    if first:
        rows = "1 row was left out," if left_out == 1 else f"{left_out:,} rows were left out; first"
        log.warning("%s %s: %s", rows, first.source, first.reason)
