"""The pipeline from pages to pairs of duplicates."""

from sketchstream.dedup.content_stage import ContentStage
from sketchstream.dedup.records import CONTENT_STAGE, URL_STAGE
from sketchstream.dedup.resharding import reshard
from sketchstream.dedup.router import signatures_router
from sketchstream.dedup.signing import pinned_settings
from sketchstream.dedup.url_stage import UrlStage
from sketchstream.streams.contract import Pipeline, Query

CENSUS = Query(URL_STAGE, UrlStage.census)
ENTRIES = Query(URL_STAGE, UrlStage.entries)
PAIRS_WITH = Query(URL_STAGE, UrlStage.pairs_with)
PAIRS_AROUND = Query(URL_STAGE, UrlStage.pairs_around)
URLS_FROM = Query(URL_STAGE, UrlStage.urls_from)
PAIRED_FROM = Query(URL_STAGE, UrlStage.paired_from)
CHECK = Query(CONTENT_STAGE, ContentStage.check)

PAGE_ROUTER = signatures_router
PIPELINE = Pipeline(
    name="pages",
    stages={URL_STAGE: UrlStage, CONTENT_STAGE: ContentStage},
    reshard=reshard,
    version=2,
    pinned=pinned_settings,
    queries=(CENSUS, ENTRIES, PAIRS_WITH, PAIRS_AROUND, URLS_FROM, PAIRED_FROM, CHECK),
)
