"""What is reported of a count."""

import msgspec

from sketchstream.config.metrics import MetricConfig
from sketchstream_core.distinct import SKETCHES
from sketchstream_core.windows import summaries
from sketchstream_core.windows.cells import Cells, Shape
from sketchstream_core.windows.estimates import FIGURES, estimate


class Figures(msgspec.Struct, kw_only=True):
    """An estimated number of distinct elements with its 95% bounds, and the exact events."""

    distinct: int = 0
    low: int = 0
    high: int = 0
    events: int = 0
    #: These five appear only for a metric with a `value` field. `values` is how many events had
    #: a number in it.
    values: int | msgspec.UnsetType = msgspec.UNSET
    sum: int | float | msgspec.UnsetType = msgspec.UNSET
    min: int | float | msgspec.UnsetType | None = msgspec.UNSET
    max: int | float | msgspec.UnsetType | None = msgspec.UNSET
    mean: float | msgspec.UnsetType | None = msgspec.UNSET


def shape_of(metric: MetricConfig) -> Shape:
    return Shape(SKETCHES[metric.sketch].kind, metric.sketch_precision)


def figures_of(metric: MetricConfig, cells: Cells) -> list[Figures]:
    rows = [
        dict(zip(FIGURES, row, strict=True)) for row in estimate(shape_of(metric), cells).tolist()
    ]
    if metric.value and cells.size:
        for row, summary in zip(rows, summaries.read(cells.summaries), strict=True):
            row.update(summary._asdict())
    return [Figures(**row) for row in rows]


def no_figures(metric: MetricConfig) -> Figures:
    return Figures(**summaries.NO_VALUES._asdict()) if metric.value else Figures()
