"""The counting pipeline."""

import json

from sketchstream.config import Config
from sketchstream.stages.contract import Pipeline, Question
from sketchstream.stages.counts import router, totals
from sketchstream.stages.counts.stage import CountsStage

EXTENT = Question(router.STAGE, CountsStage.extent)
SKETCHES = Question(router.STAGE, CountsStage.sketches)
LEADERS = Question(router.STAGE, CountsStage.leaders, lengthy=True)


def _pinned(config: Config) -> dict[str, str]:
    settings = {"time_zone": config.time_zone}
    for name, metric in config.metrics.items():
        meaning = {
            "stream": metric.stream,
            "key": metric.key,
            "count": metric.count,
            "filter": metric.filter,
            "value": metric.value,
            "sketch": metric.sketch,
            "precision": metric.sketch_precision,
            "windows": metric.ordered_windows,
        }
        settings |= {f"metrics.{name}.{key}": json.dumps(value) for key, value in meaning.items()}
    return settings


PIPELINE = Pipeline(
    stages={router.STAGE: CountsStage, totals.STAGE: totals.TotalsStage},
    router=router.counts_router,
    pinned=_pinned,
    questions=(EXTENT, SKETCHES, LEADERS),
)
