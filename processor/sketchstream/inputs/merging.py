"""One result from several that were decoded apart, because their records differ in layout."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Sequence
from typing import cast

import numpy as np

from sketchstream.inputs.batches import Decoded, EventBatch
from sketchstream.inputs.scan.texts import concatenated
from sketchstream_core.text_column import TextColumn


def merged(parts: Sequence[Decoded]) -> Decoded:
    """The events come in the order of their records, and within a record in that of the parts."""
    batches = [cast(EventBatch, part.batch) for part in parts]
    filled = [batch for batch in batches if len(batch.records)] or batches[:1]
    return Decoded(
        filled[0] if len(filled) == 1 else _merged_batch(filled),
        [rejection for part in parts for rejection in part.rejections],
        sum((part.skipped for part in parts), Counter()),
    )


def _merged_batch(batches: Sequence[EventBatch]) -> EventBatch:
    order = np.argsort(np.concatenate([batch.records for batch in batches]), kind="stable")

    @functools.cache
    def column(name: str) -> TextColumn:
        return concatenated([batch.column(name) for batch in batches]).take(order)

    arrays = {
        field.name: np.concatenate([getattr(batch, field.name) for batch in batches])[order]
        for field in dataclasses.fields(batches[0])
        if field.name != "column"
    }
    return type(batches[0])(column=column, **arrays)
