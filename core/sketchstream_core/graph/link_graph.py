"""A crawl's link graph, changed a page at a time: 4 bytes a link and 17 a page."""

import numpy as np

from sketchstream_core.arrays import I32, U8, Bool, I32Out
from sketchstream_core.compiled import kernel
from sketchstream_core.graph.growing import with_room
from sketchstream_core.graph.link_matrix import LinkMatrix
from sketchstream_core.graph.standing import Standing

#: As many as browsers follow.
MAX_REDIRECTS = 20
NOWHERE = -1
_UNWEIGHTED = np.empty(0)


class LinkGraph:
    """The caller numbers the pages. A page's new links go at the end of one array, which is
    compacted once a fifth of it is waste."""

    def __init__(self) -> None:
        self.size = 0
        self._starts = np.zeros(0, np.int64)
        self._degrees = np.zeros(0, np.int32)
        self._in_degrees = np.zeros(0, np.int32)
        self._standings = np.zeros(0, np.uint8)
        self._targets = np.zeros(0, np.int32)
        self._used = self._wasted = 0

    @property
    def standings(self) -> U8:
        return self._standings[: self.size]

    def replace(self, pages: I32, standings: U8, degrees: I32, targets: I32) -> None:
        """Give each page its standing and its links, which lie end to end in `targets`."""
        self._reserve(int(max(pages.max(initial=-1), targets.max(initial=-1))) + 1)
        if 5 * self._wasted > self._used:
            self._compact()
        self._targets = with_room(self._targets, self._used + len(targets))
        self._targets[self._used : self._used + len(targets)] = targets
        self._wasted += _point(self._as_written(), self._in_degrees, pages, degrees, self._used)
        self._used += len(targets)
        self._standings[pages] = standings

    def nodes(self) -> Bool:
        """Which pages are ranked: those crawled or linked to, except redirects."""
        linked = (self._in_degrees[: self.size] > 0) & (self.standings != Standing.REDIRECT.value)
        nodes: Bool = linked | (self.standings == Standing.CRAWLED.value)
        return nodes

    def forgotten(self) -> int:
        """How many numbers are of pages that nothing mentions any more."""
        unseen = self.standings == Standing.UNSEEN.value
        return int(np.count_nonzero(unseen & (self._in_degrees[: self.size] == 0)))

    def destinations(self) -> I32:
        """Where a visit to each page ends: itself, the end of its redirects, or `NOWHERE`."""
        ends = np.arange(self.size, dtype=np.int32)
        moving = np.flatnonzero(self.standings == Standing.REDIRECT.value)
        for _ in range(MAX_REDIRECTS):
            ends[moving] = self._targets[self._starts[ends[moving]]]
            moving = moving[self.standings[ends[moving]] == Standing.REDIRECT.value]
        ends[moving] = NOWHERE
        return ends

    def matrix(self) -> LinkMatrix:
        """The links, with redirects followed. It holds until the next `replace`."""
        written = self._as_written()
        if not (self.standings == Standing.REDIRECT.value).any():
            return written
        return self._rewritten(self.destinations(), self._used - self._wasted)

    def _as_written(self) -> LinkMatrix:
        size = self.size
        return LinkMatrix(self._starts[:size], self._degrees[:size], self._targets, _UNWEIGHTED)

    def _rewritten(self, destinations: I32, room: int) -> LinkMatrix:
        starts = np.zeros(self.size, np.int64)
        degrees = np.zeros(self.size, np.int32)
        copy = LinkMatrix(starts, degrees, np.zeros(room, np.int32), _UNWEIGHTED)
        _rewrite(self._as_written(), destinations, np.full(len(destinations), -1, np.int32), copy)
        return copy

    def _compact(self) -> None:
        compact = self._rewritten(np.empty(0, np.int32), len(self._targets))
        self._starts[: self.size] = compact.starts
        self._targets = compact.targets
        self._used = self._used - self._wasted
        self._wasted = 0

    def _reserve(self, size: int) -> None:
        self.size = max(self.size, size)
        self._starts = with_room(self._starts, size)
        self._degrees = with_room(self._degrees, size)
        self._in_degrees = with_room(self._in_degrees, size)
        self._standings = with_room(self._standings, size)


@kernel
def _point(matrix: LinkMatrix, in_degrees: I32Out, pages: I32, degrees: I32, start: int) -> int:
    """Point pages at their new links, and count the links that they had."""
    dropped = 0
    for row in range(len(pages)):
        page = pages[row]
        for at in range(matrix.starts[page], matrix.starts[page] + matrix.degrees[page]):
            in_degrees[matrix.targets[at]] -= 1
            dropped += 1
        matrix.starts[page] = start
        matrix.degrees[page] = degrees[row]
        for at in range(start, start + degrees[row]):
            in_degrees[matrix.targets[at]] += 1
        start += degrees[row]
    return dropped


@kernel
def _rewrite(matrix: LinkMatrix, destinations: I32, last_source: I32Out, copy: LinkMatrix) -> None:
    """Copy the links end to end. Given destinations, lead each link to its own, and leave out
    the repeats and self-links that this makes."""
    end = 0
    for page in range(len(matrix.degrees)):
        copy.starts[page] = end
        if len(destinations) and destinations[page] != page:
            continue
        for at in range(matrix.starts[page], matrix.starts[page] + matrix.degrees[page]):
            target = matrix.targets[at]
            if len(destinations):
                target = destinations[target]
                if target < 0 or target == page or last_source[target] == page:
                    continue
                last_source[target] = page
            copy.targets[end] = target
            end += 1
        copy.degrees[page] = end - copy.starts[page]
