"""What cells say: their counts, or their sketches."""

import numpy as np

from sketchstream_core.arrays import I64, U8, U32, I64Out
from sketchstream_core.compiled import kernel
from sketchstream_core.distinct import Sketch
from sketchstream_core.distinct.state import estimate_dense, estimate_sparse
from sketchstream_core.windows.cells import DENSE, Cells, Shape, sketch_span, token_at, token_words
from sketchstream_core.windows.rows import token_type

#: The columns of `estimate`.
FIGURES = ("distinct", "low", "high", "events")


def estimate(shape: Shape, cells: Cells) -> I64:
    """A row of `FIGURES` for each cell. No count or bound exceeds the cell's events."""
    figures = np.empty((cells.size, len(FIGURES)), np.int64)
    octets = cells.words.view(np.uint8)
    _estimate(shape, cells.events, cells.offsets, cells.words, octets, figures.ravel())
    return figures


def add_to_sketch(sketch: Sketch, cells: Cells) -> None:
    """For a few cells of the sketch's own kind and precision."""
    for row, key_end in enumerate(cells.keys.ends.tolist()):
        words = cells.words[(key_end + 3) // 4 : cells.offsets[row + 1]]
        if cells.words[cells.offsets[row]] & DENSE:
            sketch.add_dense(words.view(np.uint8))
        else:
            tokens = words.view(token_type(Shape(sketch.kind, sketch.precision)))
            sketch.add_tokens(tokens.astype(np.uint64))


@kernel
def _estimate(
    shape: Shape, events: I64, offsets: U32, words: U32, octets: U8, figures: I64Out
) -> None:
    kind, precision = shape
    for row in range(len(events)):
        start, end, dense = sketch_span(offsets, words, row)
        if dense:
            distinct, low, high = estimate_dense(kind, precision, octets, 4 * start)
        else:
            width = token_words(kind)
            largest = token_at(kind, words, end - width)
            distinct, low, high = estimate_sparse(kind, precision, (end - start) // width, largest)
        if distinct > events[row]:
            # The lower bound keeps its distance, so that the count does not pass for exact.
            low = max(low - distinct + events[row], 1)
            distinct = events[row]
        figures[4 * row] = distinct
        figures[4 * row + 1] = low
        figures[4 * row + 2] = min(high, events[row])
        figures[4 * row + 3] = events[row]
