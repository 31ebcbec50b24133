"""Views, and the events of any stream that is defined in the configuration."""

from sketchstream.inputs.batches import EventBatch, Records
from sketchstream.inputs.cells import Cells, Wanted
from sketchstream.inputs.names import (
    ADDRESS_NAMES,
    CLIENT_NAMES,
    EVENT_NAMES,
    HTTP_NAMES,
    REQUEST_NAMES,
    TIME,
)
from sketchstream.inputs.scan.clients import bare_addresses
from sketchstream.inputs.scan.rows import BOOLEAN, all_best, kinds_of
from sketchstream.inputs.scan.texts import request_paths
from sketchstream.inputs.schema import Schema
from sketchstream_core.arrays import I64, U32
from sketchstream_core.text_column import TextColumn

_ROLES = ("item", "viewer")
_HTTP = Wanted(tuple(HTTP_NAMES), HTTP_NAMES, {})
#: These hold a request's target in an access log, and a whole URL elsewhere.
_URL_NAMES = ("path", "url", "page", "page_path", "page_url", "resource")


class EventSchema(Schema):
    usual_names = EVENT_NAMES

    def _slots(self) -> tuple[str, ...]:
        return (TIME, *self.fields)

    def _batch(self, cells: Cells, records: Records, owners: U32) -> EventBatch:
        columns = {field: cells.text(field) for field in self.fields}
        if "item" in columns:
            columns["item"] = _items(cells, columns["item"])
        if "viewer" in columns:
            columns["viewer"] = _viewers(cells, columns["viewer"])
        present = {field: column.present for field, column in columns.items()}
        for role in present.keys() & _ROLES:
            present[role] &= kinds_of(cells.of(role)) != BOOLEAN
        self._require(cells, present)
        times_ms = self._times(cells, records, owners)
        if not (kept := cells.screen.kept).all():
            times_ms, owners = times_ms[kept], owners[kept]
            columns = {field: column.take(kept) for field, column in columns.items()}
        return EventBatch(times_ms, owners, columns.__getitem__)

    def _lacking(self, cells: Cells, field: str) -> str:
        if cells.layout.syntax == "access" and field == "item" and field not in cells.wanted.chosen:
            return "the request has no path: the client sent nothing, or did not speak HTTP"
        return super()._lacking(cells, field)

    def _times(self, cells: Cells, records: Records, owners: U32) -> I64:
        return self._settle_times(cells, *self._stated_times(cells), records, owners)


def _items(cells: Cells, column: TextColumn) -> TextColumn:
    """In an access log the item is the path without its query. Elsewhere it is kept whole."""
    if cells.wanted.names["item"][0] not in REQUEST_NAMES and all_best(cells.of("item")):
        return column
    requests = cells.named("item", REQUEST_NAMES)
    if "viewer" in cells.wanted.slots and "item" not in cells.wanted.chosen:
        requests |= cells.named("viewer", CLIENT_NAMES) & ~cells.named("item", ("item",))
    if "item" not in cells.wanted.chosen:
        urls = cells.named("item", _URL_NAMES) & ~requests
        if urls.any() and (request_paths(column, urls).ends != column.ends).any():
            requests |= urls & cells.having(_HTTP)
    return request_paths(column, requests) if requests.any() else column


def _viewers(cells: Cells, column: TextColumn) -> TextColumn:
    """A client is one viewer, from whichever port and through whichever proxies."""
    if cells.wanted.names["viewer"][0] not in ADDRESS_NAMES and all_best(cells.of("viewer")):
        return column
    addresses = cells.named("viewer", ADDRESS_NAMES)
    return bare_addresses(column, addresses) if addresses.any() else column
