"""Generated link graphs, ten links a page, with no repeated link and no self-link."""

import numpy as np

from sketchstream_core.arrays import I32, I64

LINKS_PER_PAGE = 10
#: The share of links that stay within their site. Sites make a graph slow to converge.
SHAPES = {"sites": 0.85, "power-law": 0.0}


class Web:
    """Out-degrees, popularity and the sizes of sites are heavy-tailed; one page in ten has no
    links, and one site in twenty links only to itself."""

    def __init__(self, pages: int, shape: str, seed: int = 1) -> None:
        self.pages = pages
        self.random = random = np.random.default_rng(seed)
        sizes = np.minimum(20 * (1 + random.pareto(1.2, pages // 20 + 1)), pages // 20 + 1)
        ends = np.minimum(np.cumsum(sizes.astype(np.int64)), pages)
        self._site_ends = np.unique(np.append(ends, pages))
        self._site_starts = np.append(0, self._site_ends[:-1])
        closed = random.random(len(self._site_ends)) < 0.05
        self._local_share = np.where(closed & (SHAPES[shape] > 0), 1.0, SHAPES[shape])
        self._by_popularity = random.permutation(pages).astype(np.int32)
        self._mean_drawn = LINKS_PER_PAGE * (1.29 if SHAPES[shape] else 1.12)

    def site_of(self, pages: I64) -> I64:
        return np.searchsorted(self._site_ends, pages, side="right")

    def links(self, pages: I64) -> tuple[I32, I32]:
        """New links for these pages, as sources and targets in order of source."""
        random = self.random
        degrees = np.ceil(random.lognormal(-0.4, 0.9, len(pages)) * self._mean_drawn - 0.5)
        degrees = degrees.astype(np.int64) * (random.random(len(pages)) >= 0.1)
        sources, sites = np.repeat(pages, degrees), np.repeat(self.site_of(pages), degrees)
        draws, first = random.random(len(sources)), self._site_starts[sites]
        near = first + (draws**2 * (self._site_ends[sites] - first)).astype(np.int64)
        far = self._by_popularity[(draws**3 * self.pages).astype(np.int64)]
        targets = np.where(random.random(len(sources)) < self._local_share[sites], near, far)
        pairs = np.sort((sources * self.pages + targets)[sources != targets])
        pairs = pairs[np.diff(pairs, prepend=-1) > 0]
        return (pairs // self.pages).astype(np.int32), (pairs % self.pages).astype(np.int32)
