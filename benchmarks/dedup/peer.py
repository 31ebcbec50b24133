"""A peer's run over a file of JSON pages. It is a script, for an environment of its own."""

import json
import re
import sys
import time
import unicodedata
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from pathlib import Path

Shingled = Iterator[tuple[str, Iterator[str]]]
Pairs = Iterator[tuple[str, str]]
WORD = re.compile(r"\w+")


def shingled(pages: Iterable[dict[str, str]]) -> Shingled:
    for page in pages:
        words = WORD.findall(unicodedata.normalize("NFKC", page["text"]).casefold())
        yield page["url"], map(" ".join, zip(*(words[at:] for at in range(5)), strict=False))


def with_datasketch(pages: Shingled) -> Pairs:
    """Its index's answers, which it does not verify."""
    from datasketch import MinHash, MinHashLSH

    index, blank = MinHashLSH(threshold=0.8, num_perm=128), MinHash(num_perm=128)
    for url, shingles in pages:
        signature = blank.copy()
        signature.update_batch(list(map(str.encode, shingles)))
        yield from ((url, other) for other in index.query(signature))
        index.insert(url, signature)


def with_rensa(pages: Shingled) -> Pairs:
    """Its full-set MinHash, with each candidate checked on the signatures."""
    from rensa import RMinHash, RMinHashLSH

    index, held = RMinHashLSH(threshold=0.8, num_perm=128, num_bands=16), []
    for url, shingles in pages:
        signature = RMinHash(num_perm=128, seed=42)
        signature.update(list(shingles))
        for other, its_signature in (held[at] for at in index.query(signature)):
            if signature.jaccard(its_signature) >= 0.8:
                yield url, other
        index.insert(len(held), signature)
        held.append((url, signature))


def main(name: str, path: str, start: str) -> None:
    find = {"datasketch": with_datasketch, "rensa": with_rensa}[name]
    list(find(iter([("warm", iter(["up"]))])))
    with Path(path).open("rb") as lines:
        pages = map(json.loads, lines) if start == "file" else list(map(json.loads, lines))
        began = time.process_time()
        pairs = list(find(shingled(pages)))
    report = {"seconds": time.process_time() - began, "pairs": pairs, "version": version(name)}
    print(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
