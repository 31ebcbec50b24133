"""What a run says of its ranks."""

from collections.abc import AsyncIterator

from sketchstream.ranks.queries import generation_of
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.wording import counted


async def summarize_ranks(cluster: Cluster) -> AsyncIterator[str]:
    if generation := await generation_of(cluster):
        yield f"ranks: {counted(generation.nodes, 'page')} and {counted(generation.edges, 'link')}"
