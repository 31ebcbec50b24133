"""The counting pipeline."""

import json

from sketchstream.config import Config
from sketchstream.counts import router, totals
from sketchstream.counts.resharding import reshard
from sketchstream.counts.stage import CountsStage
from sketchstream.streams.contract import Pipeline, Query

EXTENT = Query(router.STAGE, CountsStage.extent)
SKETCHES = Query(router.STAGE, CountsStage.sketches)
PREFIXED = Query(router.STAGE, CountsStage.prefixed, lengthy=True)
LEADERS = Query(router.STAGE, CountsStage.leaders, lengthy=True)


def _pinned(config: Config) -> dict[str, str]:
    settings = {"time_zone": config.time_zone}
    for name, metric in config.metrics.items():
        meaning = {
            "stream": metric.stream,
            "key": [*metric.key, metric.key_patterns] if metric.key_patterns else metric.key,
            "count": metric.count,
            "filter": metric.filter,
            "value": metric.value,
            "sketch": metric.sketch,
            "precision": metric.sketch_precision,
            "windows": metric.ordered_windows,
        }
        settings |= {
            f"metrics.{name}.{key}": json.dumps(value, sort_keys=True)
            for key, value in meaning.items()
        }
    return settings


def _enabled(config: Config) -> dict[str, bool]:
    return {f"metrics.{name}": metric.enabled for name, metric in config.metrics.items()}


def _catching_up(config: Config) -> dict[str, str]:
    wanted = {name: each for name, each in config.metrics.items() if each.enabled and each.catch_up}
    return {f"metrics.{name}": metric.stream for name, metric in wanted.items()}


ROUTER = router.counts_router
PIPELINE = Pipeline(
    name="counts",
    stages={router.STAGE: CountsStage, totals.STAGE: totals.TotalsStage},
    pinned=_pinned,
    enabled=_enabled,
    catching_up=_catching_up,
    reshard=reshard,
    queries=(EXTENT, SKETCHES, PREFIXED, LEADERS),
)
