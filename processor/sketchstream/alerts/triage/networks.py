"""The operator's own networks, and so which way traffic goes."""

import ipaddress
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sketchstream.alerts.records import Traffic
from sketchstream.alerts.routing.flow_rows import Address, Network
from sketchstream.config.alerts import AlertsConfig

_PRIVATE = (
    "10.0.0.0/8",
    "172.16.0.0/12",
    "192.168.0.0/16",
    "169.254.0.0/16",
    "fc00::/7",
    "fe80::/10",
)
#: By whether the source, and the destination, is the operator's.
_TRAFFIC: dict[tuple[bool, bool], Traffic] = {
    (False, True): "inbound",
    (True, False): "outbound",
    (True, True): "internal",
    (False, False): "external",
}
#: The prefix under attack holds this share of the examples. The rest may be background.
_COVERED = 0.85


class Whereabouts(NamedTuple):
    """Which way some flows go, and the named network that they concern, or ""."""

    traffic: Traffic
    network: str


class OwnNetworks:
    """The named networks, and all private addresses."""

    def __init__(self, config: AlertsConfig) -> None:
        named = [
            (prefix, name) for name, each in config.networks.items() for prefix in each.prefixes
        ]
        named += [(prefix, "") for prefix in _PRIVATE]
        blocks = [(ipaddress.ip_network(prefix, strict=False), name) for prefix, name in named]
        blocks.sort(key=lambda block: (not block[1], -block[0].prefixlen))
        #: By IP version: each block's first and last address, and its name.
        self._ranges: dict[int, list[tuple[int, int, str]]] = {4: [], 6: []}
        for block, name in blocks:
            self._ranges[block.version].append((int(block[0]), int(block[-1]), name))

    def name_of(self, address: Address) -> str | None:
        """The narrowest named network that holds it; "" if it is only private; else None."""
        number = int(address)
        for first, last, name in self._ranges[address.version]:
            if first <= number <= last:
                return name
        return None

    def whereabouts(
        self, ends: Sequence[tuple[Address, Address]], *, by_source: bool
    ) -> Whereabouts:
        """What holds for most of the pairs. The subject's end names the network, if it can."""
        names = Counter((self.name_of(source), self.name_of(target)) for source, target in ends)
        ((source, target), _), *_ = names.most_common(1)
        network = (source or target) if by_source else (target or source)
        return Whereabouts(_TRAFFIC[source is not None, target is not None], network or "")


def covering_prefix(addresses: Sequence[Address], widest: int, narrowest: int) -> Network:
    """The narrowest prefix within two lengths that holds nearly all of some addresses."""
    for length in range(narrowest, widest - 1, -1):
        shift = addresses[0].max_prefixlen - length
        ((top, count),) = Counter(int(each) >> shift for each in addresses).most_common(1)
        if count >= _COVERED * len(addresses):
            break
    return ipaddress.ip_network((type(addresses[0])(top << shift), length))
