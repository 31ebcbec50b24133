"""Drives the pages pipelines on the harness."""

import json
import re

from sketchstream.dedup.queries import keep_or_drop
from tests.support.harness import NOW_MS, Harness
from tests.support.requirements import ROOT
from tests.support.similarity import standing_pairs

SITE = "https://site.example/"


class Crawl(Harness):
    """Pages are named by their path under `SITE`."""

    def __init__(self, folder, *, dedup=None, **options):
        settings = {"dedup": dedup or {}, "search": {"enabled": False}}
        super().__init__(folder, settings=settings, **options)

    async def post(self, *fetches):
        await self.feed("pages", fetches)
        await self.settle()

    def pairs(self):
        """{(page, duplicate_of): method} as it stands."""
        return {
            (url.removeprefix(SITE), earlier.removeprefix(SITE)): record["method"]
            for (url, earlier), record in standing_pairs(self.records("duplicates")).items()
        }


def fetch(name, text=None, second=None, **fields):
    """`second` dates it, counting from a day before the harness's clock."""
    if second is not None:
        fields["ts"] = NOW_MS - 86_400_000 + 1000 * second
    return {"url": SITE + name, "text": text, **fields}


def manual_example(number):
    """Run a Python example of the manual's page, and return what it defined."""
    manual = (ROOT / "docs/reference/duplicates.md").read_text(encoding="utf-8")
    defined = {}
    exec(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)[number], defined)
    return defined


async def verdicts_of(harness):
    """The keep-or-drop list, by URL."""
    lines = b"".join([block async for block in keep_or_drop(harness.cluster)]).splitlines()
    return {verdict["url"]: verdict for verdict in map(json.loads, lines)}
