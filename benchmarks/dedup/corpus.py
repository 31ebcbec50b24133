"""Generated texts with planted near-copies, and Debian's HTML manuals."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

MANUALS = (Path("/usr/share/doc/python3.11/html"), Path("/usr/share/doc/postgresql-doc-15/html"))
WORDS_IN_8_KB = 1300
#: Every tenth text is a near-copy of one shortly before it.
PERIOD = 10


class Writer:
    """Words follow Zipf's law. Some are capitalised or punctuated, a few outside ASCII."""

    def __init__(self, seed: int = 0, vocabulary: int = 50_000) -> None:
        self._random = random = np.random.default_rng(seed)
        letters = np.array(list("etaoinshrdlcumwfgypbvk"))
        lengths = random.integers(1, 4 + np.log(np.arange(1, vocabulary + 1)).astype(int)) + 1
        words = ["".join(random.choice(letters, length)) for length in lengths]
        forms = ["{}"] * 40 + ["{},", "{},", "{}.", "A{}", "The{}"]
        words = [forms[rank % len(forms)].format(word) for rank, word in enumerate(words)]
        words[500], words[2000] = "it’s", "café"
        weights = 1 / np.arange(1, vocabulary + 1)
        self._draws = random.choice(np.array(words, object), 2**20, p=weights / weights.sum())

    def words(self, count: int) -> list[str]:
        return list(self._draws[self._random.integers(0, len(self._draws), count)])

    def near_copy(self, words: list[str], edits: int) -> list[str]:
        copy = words.copy()
        for at in self._random.integers(0, len(words), edits):
            copy[at] = f"edit{self._random.integers(2**40)}"
        return copy

    def texts(self, count: int, words: int) -> Iterator[str]:
        original: list[str] = []
        for number in range(count):
            is_copy = number % PERIOD == PERIOD - 1
            text = self.near_copy(original, words // 100) if is_copy else self.words(words)
            original = text if number % PERIOD == 0 else original
            yield " ".join(text)


def url_of(number: int) -> str:
    return f"https://site-{number % 1000}.example/articles/{number}"


def planted_pairs(count: int) -> set[tuple[str, str]]:
    return {(url_of(at), url_of(at - PERIOD + 1)) for at in range(PERIOD - 1, count, PERIOD)}


def write_texts(path: Path, texts: Iterable[str]) -> Path:
    pages = ({"url": url_of(number), "text": text} for number, text in enumerate(texts))
    return write_pages(path, pages)


def write_pages(path: Path, pages: Iterable[dict[str, str]]) -> Path:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(json.dumps(page, ensure_ascii=False) + "\n" for page in pages)
    return path


def manual_pages(step: int = 1) -> Iterator[dict[str, str]]:
    for manual in MANUALS:
        if not manual.is_dir():
            raise SystemExit(f"{manual} is missing: install Debian's {manual.parent.name} manual")
        for path in sorted(manual.rglob("*.html"))[::step]:
            url = f"https://{manual.parent.name}.example/{path.relative_to(manual)}"
            yield {"url": url, "html": path.read_text(encoding="utf-8")}
