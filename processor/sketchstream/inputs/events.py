"""Views, and the events of any stream that is defined in the configuration."""

from sketchstream.inputs.batches import EventBatch, Records
from sketchstream.inputs.cells import Cells
from sketchstream.inputs.names import CLIENT_NAMES, EVENT_NAMES, REQUEST_NAMES, TIME
from sketchstream.inputs.scan.rows import BOOLEAN, all_best, kinds_of
from sketchstream.inputs.scan.texts import request_paths
from sketchstream.inputs.schema import Schema
from sketchstream_core.arrays import I64, U32
from sketchstream_core.text_column import TextColumn

_ROLES = ("item", "viewer")


class EventSchema(Schema):
    usual_names = EVENT_NAMES

    def _slots(self) -> tuple[str, ...]:
        return (TIME, *self.fields)

    def _batch(self, cells: Cells, records: Records, owners: U32) -> EventBatch:
        columns = {field: cells.text(field) for field in self.fields}
        if "item" in columns:
            columns["item"] = _items(cells, columns["item"])
        present = {field: column.present for field, column in columns.items()}
        for role in present.keys() & _ROLES:
            present[role] &= kinds_of(cells.of(role)) != BOOLEAN
        self._require(cells, present)
        times_ms = self._times(cells, records, owners)
        if not (kept := cells.screen.kept).all():
            times_ms, owners = times_ms[kept], owners[kept]
            columns = {field: column.take(kept) for field, column in columns.items()}
        return EventBatch(times_ms, owners, columns.__getitem__)

    def _times(self, cells: Cells, records: Records, owners: U32) -> I64:
        return self._settle_times(cells, *self._stated_times(cells), records, owners)


def _items(cells: Cells, column: TextColumn) -> TextColumn:
    """In an access log the item is the path without its query. Elsewhere it is kept whole."""
    if cells.wanted.names["item"][0] not in REQUEST_NAMES and all_best(cells.of("item")):
        return column
    requests = cells.named("item", REQUEST_NAMES)
    if "viewer" in cells.wanted.slots and "item" not in cells.wanted.chosen:
        requests |= cells.named("viewer", CLIENT_NAMES) & ~cells.named("item", ("item",))
    return request_paths(column, requests) if requests.any() else column
