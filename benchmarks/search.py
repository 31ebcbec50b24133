"""The mean reciprocal rank of search on Debian's Python and PostgreSQL manuals, each by itself.

python -m benchmarks.search [QUERIES.tsv]...

Each query has the page that should come first. Those in search_queries.tsv are model-labelled.
"""

import argparse
import csv
import statistics
import time
from pathlib import Path

import sketchstream
from benchmarks.dedup.corpus import MANUALS

PACKAGES = dict(zip(("python3.11-doc", "postgresql-doc-15"), MANUALS, strict=True))
SITE = "https://docs.example/"
DEPTH = 10


def measure(package: str, files: list[Path]) -> None:
    folder = PACKAGES[package]
    with sketchstream.embedded() as app:
        app.send(
            "pages",
            (
                {"url": f"{SITE}{path.relative_to(folder)}", "html": path.read_text("utf-8")}
                for path in sorted(folder.rglob("*.html"))
            ),
        )
        app.ranks()
        for file in files:
            rows = csv.DictReader(file.read_text().splitlines(), delimiter="\t")
            queries = {
                row["query"]: SITE + row["page"] for row in rows if row["package"] == package
            }
            began = time.process_time()
            found = {
                query: [hit.url for hit in app.search(query, limit=DEPTH).items]
                for query in queries
            }
            each_ms = 1000 * (time.process_time() - began) / len(queries)
            mean = statistics.mean(
                1 / (1 + found[query].index(url)) if url in found[query] else 0
                for query, url in queries.items()
            )
            print(
                f"{package}, {file.name}: {mean:.3f} on {len(queries)}, {each_ms:.0f} CPU ms each"
            )
            for query, url in queries.items():
                if found[query][:1] != [url]:
                    print(f"  {query}: {found[query][:1]}, not {url}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).with_name("search_queries.tsv")
    parser.add_argument("files", nargs="*", type=Path, default=[default], metavar="QUERIES.tsv")
    arguments = parser.parse_args()
    for package in PACKAGES:
        measure(package, arguments.files)


if __name__ == "__main__":
    main()
