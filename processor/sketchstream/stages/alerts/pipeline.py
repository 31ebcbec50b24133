"""The alerts pipeline, and the questions that its stage answers."""

from sketchstream.stages.alerts.parcels import STAGE
from sketchstream.stages.alerts.router import router_for
from sketchstream.stages.alerts.stage import AlertsStage
from sketchstream.stages.alerts.watches import pinned_settings
from sketchstream.stages.contract import Pipeline, Question

LISTED = Question(STAGE, AlertsStage.listed)
CHARTED = Question(STAGE, AlertsStage.charted)
LATEST_FLOW = Question(STAGE, AlertsStage.latest_flow)
SOURCES = Question(STAGE, AlertsStage.sources)
OWED = Question(STAGE, AlertsStage.owed)
DURABLY_FIRING = Question(STAGE, AlertsStage.durably_firing)

PIPELINE = Pipeline(
    stages={STAGE: AlertsStage},
    router=router_for,
    pinned=pinned_settings,
    questions=(LISTED, CHARTED, LATEST_FLOW, SOURCES, OWED, DURABLY_FIRING),
)
