"""The pipeline from pages to pairs of duplicates."""

from sketchstream.dedup.content_stage import Originals
from sketchstream.dedup.records import LEDGER, ORIGINALS
from sketchstream.dedup.router import signatures_router
from sketchstream.dedup.signing import pinned_settings
from sketchstream.dedup.url_stage import Ledger
from sketchstream.streams.contract import Pipeline, Query

CENSUS = Query(LEDGER, Ledger.census)
ENTRIES = Query(LEDGER, Ledger.entries)
PAIRS_WITH = Query(LEDGER, Ledger.pairs_with)
URLS_FROM = Query(LEDGER, Ledger.urls_from)
PAIRED_FROM = Query(LEDGER, Ledger.paired_from)
CHECK = Query(ORIGINALS, Originals.check)

PAGE_ROUTER = signatures_router
PIPELINE = Pipeline(
    name="pages",
    stages={LEDGER: Ledger, ORIGINALS: Originals},
    pinned=pinned_settings,
    queries=(CENSUS, ENTRIES, PAIRS_WITH, URLS_FROM, PAIRED_FROM, CHECK),
)
