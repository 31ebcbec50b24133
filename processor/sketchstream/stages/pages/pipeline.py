"""The pipeline from pages to pairs of duplicates."""

from sketchstream.stages.contract import Pipeline, Question
from sketchstream.stages.pages.ledger import Ledger
from sketchstream.stages.pages.originals import Originals
from sketchstream.stages.pages.records import LEDGER, ORIGINALS
from sketchstream.stages.pages.router import router_for
from sketchstream.stages.pages.signing import pinned_settings

CENSUS = Question(LEDGER, Ledger.census)
ENTRIES = Question(LEDGER, Ledger.entries)
PAIRS_WITH = Question(LEDGER, Ledger.pairs_with)
URLS_FROM = Question(LEDGER, Ledger.urls_from)
PAIRED_FROM = Question(LEDGER, Ledger.paired_from)
CHECK = Question(ORIGINALS, Originals.check)

PIPELINE = Pipeline(
    stages={LEDGER: Ledger, ORIGINALS: Originals},
    router=router_for,
    pinned=pinned_settings,
    questions=(CENSUS, ENTRIES, PAIRS_WITH, URLS_FROM, PAIRED_FROM, CHECK),
)
