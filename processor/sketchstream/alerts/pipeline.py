"""The alerts pipeline, and the queries that its stage answers."""

from sketchstream.alerts.messages import STAGE
from sketchstream.alerts.resharding import reshard
from sketchstream.alerts.routing.router import router_for
from sketchstream.alerts.rules import pinned_settings
from sketchstream.alerts.stage import AlertsStage
from sketchstream.streams.contract import Pipeline, Query

LISTED = Query(STAGE, AlertsStage.listed)
CHARTED = Query(STAGE, AlertsStage.charted)
LATEST_FLOW = Query(STAGE, AlertsStage.latest_flow)
SOURCES = Query(STAGE, AlertsStage.sources)
PENDING = Query(STAGE, AlertsStage.pending)
DURABLY_FIRING = Query(STAGE, AlertsStage.durably_firing)

ROUTER = router_for
PIPELINE = Pipeline(
    name="alerts",
    stages={STAGE: AlertsStage},
    version=2,
    reshard=reshard,
    pinned=pinned_settings,
    enabled=lambda config: {f"rules.{name}": rule.enabled for name, rule in config.rules.items()},
    queries=(LISTED, CHARTED, LATEST_FLOW, SOURCES, PENDING, DURABLY_FIRING),
)
