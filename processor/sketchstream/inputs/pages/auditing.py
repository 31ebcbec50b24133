"""Saying which field plays each role of a page, and warning where that seems wrong."""

from dataclasses import dataclass, field
from typing import Any

from sketchstream.inputs.batches import InputChoice
from sketchstream.inputs.pages.fields import BODY_ROLES, PageFields
from sketchstream.inputs.warnings import nearest_name

_SAMPLE_PAGES = 64
_MOST_KINDS = 64
_MOST_FIELDS = 200


@dataclass
class _PageSample:
    pages: int = 0
    fields: dict[str, list[str]] = field(default_factory=dict)
    #: The start of each field's longest text, and its length.
    texts: dict[str, tuple[int, str]] = field(default_factory=dict)
    choice: InputChoice | None = None


class PageAuditor:
    """Gives an account of each kind of page from the first ones that it is shown."""

    def __init__(self, chosen: dict[str, str]) -> None:
        self._chosen = chosen
        self._samples: dict[tuple[str, tuple[str, ...]], _PageSample] = {}

    def observe(self, page: PageFields) -> None:
        kind = page.plan.producer, page.wrappers
        if kind not in self._samples and len(self._samples) >= _MOST_KINDS:
            return
        sample = self._samples.setdefault(kind, _PageSample())
        if sample.pages >= _SAMPLE_PAGES:
            return
        sample.pages += 1
        for role, name in page.names.items():
            if page.values[role] != "" and name not in sample.fields.setdefault(role, []):
                sample.fields[role].append(name)
        _note_texts(page.record, "", sample.texts)

    def choices(self) -> list[InputChoice]:
        """The accounts that have changed."""
        changed = []
        for (producer, wrappers), sample in self._samples.items():
            choice = InputChoice(
                wrappers=list(wrappers),
                format="JSON",
                producer=producer or None,
                fields={role: list(names) for role, names in sample.fields.items()},
                warnings=self._warnings(sample),
            )
            if choice != sample.choice:
                changed.append(choice)
                sample.choice = choice
        return changed

    def _warnings(self, sample: _PageSample) -> list[str]:
        found = [
            f"the first pages have no field {name!r} (--field): {nearest_name(name, sample.texts)}"
            for role, name in self._chosen.items()
            if role not in sample.fields
        ]
        used = {name.lower() for names in sample.fields.values() for name in names}
        unused = {name: text for name, text in sample.texts.items() if name.lower() not in used}
        longest = max(unused, key=unused.__getitem__, default=None)
        if sample.fields.keys().isdisjoint((*BODY_ROLES, "embedding")):
            if longest and unused[longest][0] > (200 if "links" in sample.fields else 0):
                found.append(f"none of the first pages has any text: try --field content={longest}")
            elif "links" not in sample.fields:
                found.append("none of the first pages has any text or links")
        urls = [name for name, (_, text) in unused.items() if text.startswith(("http:", "https:"))]
        if urls and "url" not in sample.fields and "url" not in self._chosen:
            found.append(f"pages are named by their place in the input: try --field url={urls[0]}")
        return found


def _note_texts(record: dict[str, Any], prefix: str, texts: dict[str, tuple[int, str]]) -> None:
    for name, value in record.items():
        path = prefix + name
        if isinstance(value, dict) and path.count(".") < 3:
            _note_texts(value, f"{path}.", texts)
        elif len(texts) < _MOST_FIELDS and len(path) <= 100:
            text = value if isinstance(value, str) else ""
            texts[path] = max(texts.get(path, (0, "")), (len(text), text[:8]))
