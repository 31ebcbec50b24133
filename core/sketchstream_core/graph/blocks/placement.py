"""Which block a name belongs to: its host's, so that most links stay inside a block."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from sketchstream_core.arrays import I32, I64, U64
from sketchstream_core.graph.hosts import hosts_of
from sketchstream_core.text_column import TextColumn

#: A host with more than this share of one block's load is spread over several.
_LARGEST_HOST = 0.5
_HOSTS_REPORTED = 256


class Placement(NamedTuple):
    """The number of blocks, and for each host that is too large for one, how many it takes.

    Names that are no URLs have the empty host.
    """

    blocks: int
    shared_hosts: dict[bytes, int]

    @staticmethod
    def of(blocks: int, total_load: int, host_loads: Counter[bytes]) -> "Placement":
        most = max(_LARGEST_HOST * total_load / blocks, 1)
        large = {host: load for host, load in host_loads.items() if load > most}
        return Placement(blocks, {h: min(math.ceil(n / most), blocks) for h, n in large.items()})

    def owners(self, names: TextColumn, keys: U64) -> I32:
        hosts = hosts_of(names).hashes()[0]
        owners = hosts % np.uint64(self.blocks)
        shared = TextColumn.of(self.shared_hosts).hashes()[0]
        for host, ways in zip(shared, self.shared_hosts.values(), strict=True):
            its = hosts == host
            owners[its] += keys[its] % np.uint64(ways)
        return (owners % np.uint64(self.blocks)).astype(np.int32)


def largest_hosts(names: TextColumn, loads: I64) -> Counter[bytes]:
    """The sum of the names' loads, for the hosts that have the most."""
    hosts = hosts_of(names)
    _, firsts, numbers = np.unique(hosts.hashes()[0], return_index=True, return_inverse=True)
    sums = np.bincount(numbers, loads).astype(np.int64)
    best = np.argsort(-sums)[:_HOSTS_REPORTED]
    return Counter(dict(zip(hosts.take(firsts[best]).values(), sums[best].tolist(), strict=True)))
