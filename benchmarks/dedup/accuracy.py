"""Pair F1 against exact Jaccard similarity, and the manuals moved into each other's template."""

import random
from pathlib import Path

from benchmarks.dedup import corpus, runs
from sketchstream.crawl.html import read_html
from sketchstream.crawl.parsed import Markup
from tests.support import templates
from tests.support.requirements import DATA
from tests.support.similarity import (
    distinct,
    edited,
    essay,
    licences,
    runs_of,
    true_pairs,
    words_of,
)


def pairs(folder: Path, tiny: bool) -> None:
    # Chains of edits spread the similarities evenly over both sides of the threshold.
    generated = {
        f"g{base}-{edits}": edited(essay(base, 1000), base, edits)
        for base in range(5 if tiny else 100)
        for edits in range(0, 40, 3)
    }
    corpora = {"generated, close to the threshold": generated}
    if (DATA / "pages").is_dir() and not tiny:
        corpora["SPDX licences"] = licences()
    print("Pair F1 against exact Jaccard similarity at 0.8, on distinct texts")
    for name, every in corpora.items():
        texts = distinct(every)
        expected = {tuple(pair) for pair in true_pairs(texts)}
        pages = ({"url": url, "text": text} for url, text in texts.items())
        path = corpus.write_pages(folder / "pairs.jsonl", pages)
        found = {"sketchstream": runs.product(path)}
        found |= {peer: runs.peer(peer, path) for peer in (() if tiny else ("rensa", "datasketch"))}
        scores = ", ".join(f"{reader} {run.f1(expected):.3f}" for reader, run in found.items())
        print(f"  {name} ({len(texts):,} texts, {len(expected):,} pairs): {scores}")


def moved(folder: Path, tiny: bool) -> None:
    pages = list(corpus.manual_pages(100 if tiny else 1))
    articles = {page["url"]: templates.article_of(page["html"]) for page in pages}
    copies = [
        {"url": f"{page['url']}?moved", "html": templates.in_other_template(page["html"])}
        for page in pages
        if articles[page["url"]]
    ]
    found = runs.product(corpus.write_pages(folder / "moved.jsonl", pages + copies)).pairs
    caught = {url for url, _ in found}
    long = [page["url"] for page in copies if len(words_of(_main_text(page["html"]))) >= 20]
    others = {pair for pair in found if len({url.removesuffix("?moved") for url in pair}) == 2}
    print(f"{len(pages):,} pages of the manuals, and each again in the other manual's template")
    print(f"  found: {len(caught.intersection(long)):,} of the {len(long):,} with 20 words or more")
    print(f"  other pairs: {len(others)}", *sorted(others)[:10], sep="\n    ")


def _main_text(html: str) -> str:
    return read_html(Markup("page", html)).text


def contained(folder: Path, tiny: bool) -> None:
    """Each page's text is cut to a stretch of it, which keeps from a tenth to three quarters."""
    pages = list(corpus.manual_pages(100 if tiny else 3))
    texts = {page["url"]: _main_text(page["html"]) for page in pages}
    draw = random.Random(0)
    parts = {}
    for url, text in texts.items():
        length = int(len(text) * draw.uniform(0.1, 0.75))
        start = draw.randint(0, len(text) - length)
        if len(words_of(part := text[start : start + length])) >= 50:
            parts[f"{url}?part"] = part
    records = pages + [{"url": url, "text": text} for url, text in parts.items()]
    path = corpus.write_pages(folder / "contained.jsonl", records)
    found = runs.product(path, dedup={"containment": 0.9}).pairs
    shingles = {url: runs_of(words_of(text)) for url, text in (texts | parts).items()}

    def holds(one: str, other: str) -> bool:
        shared = len(shingles[one] & shingles[other])
        return shared >= min(0.9 * len(shingles[one]), 0.8 * len(shingles[one] | shingles[other]))

    caught = sum((url, url.removesuffix("?part")) in found for url in parts)
    print(f"{len(pages):,} pages of the manuals, and a stretch of each, with containment 0.9")
    print(f"  paired with their page: {caught:,} of the {len(parts):,} with 50 words or more")
    print(f"  false by exact count: {sum(not holds(*pair) for pair in found)} of {len(found):,}")
