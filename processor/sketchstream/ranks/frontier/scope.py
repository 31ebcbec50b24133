"""Which URLs belong to a crawl."""

from collections.abc import Sequence

from sketchstream.crawl.urls import NO_FOLDING, UrlFolding, host_of, page_url


class Scope:
    """The URLs that match one of `include`, if it has any, and none of `exclude`.

    A pattern is a host, which covers its subdomains and every port, or the beginning of a URL.
    """

    def __init__(
        self, include: Sequence[str], exclude: Sequence[str] = (), folding: UrlFolding = NO_FOLDING
    ) -> None:
        self._include = _Patterns(include, folding) if include else None
        self._exclude = _Patterns(exclude, folding) if exclude else None

    def __contains__(self, url: str) -> bool:
        if self._exclude and self._exclude.match(url):
            return False
        return self._include is None or self._include.match(url)


class _Patterns:
    def __init__(self, patterns: Sequence[str], folding: UrlFolding) -> None:
        prefixes = []
        hosts = []
        for pattern in patterns:
            pattern = pattern.strip().removeprefix("*.").removeprefix(".")
            if "://" in pattern:
                prefixes.append(page_url(pattern, folding))
            elif "/" in pattern:
                prefixes += [page_url(f"{each}://{pattern}", folding) for each in ("http", "https")]
            else:
                hosts.append("." + host_of(page_url(f"http://{pattern}", folding)))
        self._prefixes = tuple(prefixes)
        self._hosts = tuple(hosts)

    def match(self, url: str) -> bool:
        if url.startswith(self._prefixes):
            return True
        host = "." + host_of(url)
        return host.endswith(self._hosts) or host.rpartition(":")[0].endswith(self._hosts)
