"""One result from several that were decoded apart, because their records differ in layout."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Sequence
from typing import cast

import numpy as np

from sketchstream.inputs.batches import Batch, Decoded, EventBatch, PageBatch
from sketchstream.inputs.row_filter import number_repeats
from sketchstream.inputs.scan.texts import concatenated
from sketchstream_core.text_column import TextColumn


def merged(parts: Sequence[Decoded]) -> Decoded:
    """The events come in the order of their records, and within a record in that of the parts."""
    if len(parts) == 1:
        return parts[0]
    batches = [part.batch for part in parts]
    filled = [batch for batch in batches if len(batch.records)] or batches[:1]
    rejections = [rejection for part in parts for rejection in part.rejections]
    number_repeats(rejections, Counter())
    return Decoded(
        filled[0] if len(filled) == 1 else _merged_batch(filled),
        rejections,
        sum((part.skipped for part in parts), Counter()),
        [choice for part in parts for choice in part.choices],
        next((part.needs for part in parts if part.needs), None),
    )


def _merged_batch(parts: Sequence[Batch]) -> Batch:
    records = np.concatenate([batch.records for batch in parts])
    order = np.argsort(records, kind="stable")
    if isinstance(parts[0], PageBatch):
        pages = [page for batch in parts for page in cast(PageBatch, batch).pages]
        times_ms = np.concatenate([batch.times_ms for batch in parts])
        return PageBatch(times_ms[order], records[order], [pages[at] for at in order.tolist()])
    batches = cast(Sequence[EventBatch], parts)

    @functools.cache
    def column(name: str) -> TextColumn:
        return concatenated([batch.column(name) for batch in batches]).take(order)

    arrays = {
        field.name: np.concatenate([getattr(batch, field.name) for batch in batches])[order]
        for field in dataclasses.fields(batches[0])
        if field.name != "column"
    }
    return type(batches[0])(column=column, **arrays)
