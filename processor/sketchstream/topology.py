"""The whole dataflow. Both runtimes and the HTTP server are handed this, and know no feature.

    stream        router            stages, in every shard            result
    views, flows ─┬─ by key ──────► counts ─► totals ───────────────► counts
                  └─ by subject ──► alerts ─────────────────────────► alerts ─► notifications
    pages ─ parse ┬─ by URL ──────► URL stage ◄─► content stage ────► duplicates
                  ├─ by URL ──────► links ─► (the ranker) ─► ranks ─► ranks, the frontier
                  └─ by URL ──────► search

On Kafka, the agents that drive it are in `runtime/kafka/app.py`.
"""

from sketchstream.alerts import api as alerts_api
from sketchstream.alerts import pipeline as alerts
from sketchstream.alerts.notify.delivery import AlertDelivery
from sketchstream.alerts.summary import summarize_alerts
from sketchstream.counts import api as counts_api
from sketchstream.counts import pipeline as counts
from sketchstream.counts.summary import summarize_counts
from sketchstream.counts.watching import watched_counts
from sketchstream.crawl.parsing import PAGE_PARSER
from sketchstream.crawl.router import by_url
from sketchstream.dedup import api as dedup_api
from sketchstream.dedup import pipeline as dedup
from sketchstream.dedup.queries import keep_or_drop
from sketchstream.dedup.summary import summarize_duplicates
from sketchstream.ranks import api as ranks_api
from sketchstream.ranks import pipeline as ranks
from sketchstream.ranks.queries import whole_generation
from sketchstream.ranks.ranker.job import courier_job, ranking_job
from sketchstream.ranks.summary import summarize_ranks
from sketchstream.search import api as search_api
from sketchstream.search import pipeline as search
from sketchstream.search.queries import titles_of
from sketchstream.streams.topology import ResultTopic, Topology

TOPOLOGY = Topology(
    preparers={"pages": PAGE_PARSER},
    routers=[
        counts.ROUTER,
        alerts.ROUTER,
        by_url(dedup.PAGE_ROUTER, ranks.PAGE_ROUTER, search.PAGE_ROUTER),
    ],
    pipelines=[counts.PIPELINE, alerts.PIPELINE, dedup.PIPELINE, ranks.PIPELINE, search.PIPELINE],
    results=[
        ResultTopic("counts", kept_days=35),
        ResultTopic("alerts", kept_days=400),
        ResultTopic("duplicates"),
        ResultTopic("ranks"),
    ],
    worker_jobs=[courier_job, AlertDelivery],
    leader_jobs=[ranking_job],
    exports={"ranks": whole_generation, "keep-or-drop": keep_or_drop},
    routes=[
        *counts_api.ROUTES,
        *alerts_api.ROUTES,
        *dedup_api.ROUTES,
        *ranks_api.routes(titles_of),
        *search_api.ROUTES,
    ],
    gauges=[watched_counts],
    summaries=[summarize_counts, summarize_alerts, summarize_duplicates, summarize_ranks],
)
