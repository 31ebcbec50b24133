"""From a row's roles to its page, its viewer and its place in each built-in breakdown."""

import functools
from collections.abc import Callable, Collection

import numpy as np

from sketchstream.config.streams import StreamConfig
from sketchstream.inputs.row_filter import RowFilter
from sketchstream.inputs.scan.texts import concatenated, replaced, request_paths
from sketchstream.inputs.visits import agents, urls
from sketchstream.inputs.visits.addresses import country_finder, usual_spellings
from sketchstream.inputs.visits.memo import HashedColumn, TextMemo
from sketchstream.inputs.visits.page_views import TESTED_ROLES, PageViewTest
from sketchstream_core.arrays import Bool
from sketchstream_core.text_column import TextColumn
from sketchstream_core.windows import texts

DIRECT = b"(direct)"
_QUERY_ROLES = ("full_url", "query_string")
#: The roles that each built-in breakdown's field is worked out from.
_SOURCES = {
    "@referrer": ("referrer", "user_agent", "site_host", "full_url"),
    "@campaign": _QUERY_ROLES,
    "@device": ("user_agent",),
    "@browser": ("user_agent",),
    "@system": ("user_agent",),
    "@country": ("client_address",),
}


class VisitShaper:
    """Applies a stream's `page_views` and `keep_query`, and fills the fields that start with @."""

    def __init__(self, settings: StreamConfig, fields: Collection[str]) -> None:
        self._settings = settings
        self._kept_parameters = {name.encode() for name in settings.keep_query}
        self._own_sites = tuple(b"." + urls.site_of(each.encode()) for each in settings.sites)
        self._test = PageViewTest(settings)
        self._page_of = TextMemo(urls.page_of)
        self._kept_in = TextMemo(lambda query: urls.named_parameters(query, self._kept_parameters))
        self._campaign_in = TextMemo(urls.campaign_in)
        self._referring_site_of = TextMemo(self._referring_site)
        self._site_of = TextMemo(urls.site_of)
        self._country_of = TextMemo(country_finder(settings.geoip)) if settings.geoip else None
        self._software_of = {
            "@device": TextMemo(lambda agent: agents.software_of(agent).device),
            "@browser": TextMemo(lambda agent: agents.software_of(agent).browser),
            "@system": TextMemo(lambda agent: agents.software_of(agent).system),
        }
        roles = [role for field in fields for role in _SOURCES.get(field, ())]
        roles += TESTED_ROLES if settings.page_views else ()
        roles += _QUERY_ROLES if settings.keep_query else ()
        #: What `shape` reads, beyond the fields. Empty if it has nothing to do.
        self.roles = tuple(dict.fromkeys(roles))

    def shape(
        self, columns: dict[str, TextColumn], read: Callable[[str], TextColumn], verdicts: RowFilter
    ) -> None:
        """Change the columns in place, and skip what is no page view. `read` gives a role."""
        settings = self._settings
        roles = _Roles(read, verdicts)
        if settings.page_views:
            for reason, rows in self._test.failures(roles.hashed):
                if reason not in settings.count_anyway:
                    verdicts.skip(rows, reason)
            if "viewer" in columns:
                columns["viewer"] = usual_spellings(columns["viewer"])
        if "item" in columns and (settings.page_views or settings.keep_query):
            columns["item"] = self._pages(roles)
        for field in _SOURCES.keys() & columns.keys():
            columns[field] = _first_present(self._derived(field, roles), columns[field])

    def _pages(self, roles: "_Roles") -> TextColumn:
        pages = roles.column("item")
        if self._settings.page_views:
            pages = self._page_of(roles.hashed("item"))
        if not self._kept_parameters:
            return pages
        queries = _first_present(_query_in(roles.column("item")), roles.queries)
        kept = self._kept_in(HashedColumn.of(queries))
        # An id such as video-7 has no query, whatever page it was seen on.
        is_url = texts.starts_with(pages, b"/") | _is_absolute(pages)
        paths = request_paths(pages, is_url)
        rows = np.flatnonzero(is_url & kept.present)
        whole = map(urls.with_query, paths.take(rows).values(), kept.take(rows).values())
        return replaced(paths.packed(), rows, TextColumn.of(whole))

    def _derived(self, field: str, roles: "_Roles") -> TextColumn:
        if field == "@referrer":
            return self._referring_sites(roles)
        if field == "@campaign":
            return self._campaign_in(HashedColumn.of(roles.queries))
        if field == "@country":
            addresses = roles.column("client_address")
            if self._country_of is None:
                return _only(addresses, np.zeros(addresses.size, np.bool_))
            return self._country_of(HashedColumn.of(usual_spellings(roles.kept(addresses))))
        return self._software_of[field](roles.hashed("user_agent"))

    def _referring_sites(self, roles: "_Roles") -> TextColumn:
        """Empty for a step within the site, and where nothing shows that referrers are logged."""
        sites = self._referring_site_of(roles.hashed("referrer"))
        outside = roles.column("referrer").present | roles.column("user_agent").present
        full_urls = roles.column("full_url")
        for hosts in (roles.column("site_host"), _only(full_urls, _is_absolute(full_urls))):
            if hosts.present.any():
                own = self._site_of(HashedColumn.of(hosts))
                outside &= own.hashes()[0] != sites.hashes()[0]
        return _only(sites, outside)

    def _referring_site(self, url: bytes) -> bytes:
        site = urls.site_of(url)
        is_relative = url.startswith(b"/") and not url.startswith(b"//")
        return b"" if is_relative or (b"." + site).endswith(self._own_sites) else site or DIRECT


class _Roles:
    """The roles of some rows, each read once."""

    def __init__(self, read: Callable[[str], TextColumn], verdicts: RowFilter) -> None:
        self._verdicts = verdicts
        self._hashed: dict[str, HashedColumn] = {}
        self.column = functools.cache(read)

    def kept(self, column: TextColumn) -> TextColumn:
        """Emptied in the rows that are already left out, so that those cost nothing more."""
        return _only(column, self._verdicts.kept)

    @functools.cached_property
    def queries(self) -> TextColumn:
        logged = _first_present(_query_in(self.column("full_url")), self.column("query_string"))
        logged = logged._replace(starts=logged.starts + texts.starts_with(logged, b"?"))
        return self.kept(logged)

    def hashed(self, role: str) -> HashedColumn:
        if role not in self._hashed:
            self._hashed[role] = HashedColumn.of(self.kept(self.column(role)))
        return self._hashed[role]


def _query_in(targets: TextColumn) -> TextColumn:
    path_ends = request_paths(targets, np.ones(targets.size, np.bool_)).ends
    rests = TextColumn(targets.data, path_ends, targets.ends)
    return _only(rests._replace(starts=path_ends + 1), texts.starts_with(rests, b"?"))


def _is_absolute(targets: TextColumn) -> Bool:
    return texts.starts_with(targets, b"http://") | texts.starts_with(targets, b"https://")


def _only(column: TextColumn, rows: Bool) -> TextColumn:
    return TextColumn(column.data, column.starts * rows, column.ends * rows)


def _first_present(best: TextColumn, other: TextColumn) -> TextColumn:
    lacking = other.present & ~best.present
    if not lacking.any():
        return best
    return concatenated([best, other]).take(np.arange(best.size) + best.size * lacking)
