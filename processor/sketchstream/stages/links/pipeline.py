"""Links, ranks and search. Pages are parsed once, so their router feeds these stages too."""

from sketchstream.stages.contract import Pipeline
from sketchstream.stages.links.stage import CHANGES, DIGEST, LINKS, LinksStage
from sketchstream.stages.ranks.generations import RANKS
from sketchstream.stages.ranks.stage import BLOCKS_FROM, HOLDINGS, LOOKUP, PARTS, RanksStage
from sketchstream.stages.search.documents import SEARCH
from sketchstream.stages.search.stage import DESCRIPTIONS, MATCHES, URLS, SearchStage

PIPELINE = Pipeline(
    stages={LINKS: LinksStage, RANKS: RanksStage, SEARCH: SearchStage},
    router=lambda _config, _stream, _shards: None,
    pinned=lambda _config: {},
    questions=(CHANGES, DIGEST, BLOCKS_FROM, HOLDINGS, LOOKUP, PARTS, DESCRIPTIONS, MATCHES, URLS),
)
