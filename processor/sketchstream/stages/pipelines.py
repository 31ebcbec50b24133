"""Every pipeline of the product."""

from sketchstream.stages.alerts.pipeline import PIPELINE as ALERTS
from sketchstream.stages.counts.pipeline import PIPELINE as COUNTS
from sketchstream.stages.links.pipeline import PIPELINE as LINKS
from sketchstream.stages.pages.pipeline import PIPELINE as PAGES

PIPELINES = {"counts": COUNTS, "alerts": ALERTS, "pages": PAGES, "links": LINKS}
QUESTIONS = {
    question.name: question for pipeline in PIPELINES.values() for question in pipeline.questions
}
