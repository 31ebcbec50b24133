"""What a run says of its duplicates."""

from collections.abc import AsyncIterator

from sketchstream.dedup import queries
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.wording import counted


async def summarize_duplicates(cluster: Cluster) -> AsyncIterator[str]:
    if (found := await queries.summary(cluster)).pages:
        yield (
            f"duplicates: {found.duplicates:,} of {counted(found.pages, 'page')} "
            f"({found.rate:.1%}), in {counted(found.clusters, 'cluster')}; "
            f"{found.dropped:,} safe to drop"
        )
