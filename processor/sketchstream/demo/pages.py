"""A crawl of a few sites that link to, and copy from, one another."""

import random

import msgspec

_GAP_MS = 500
HISTORY_MS = 300 * _GAP_MS
#: After this many pages the crawl starts again, so its state stays small.
_PAGES = 5000
_SITES = ("daily-orbit", "field-notes", "tide-tables", "the-workshop", "mirror-news", "slow-post")
_TOPICS = ("comets", "glaciers", "bees", "harbours", "bridges", "forests", "volcanoes", "railways")
_ANGLES = ("A short history of", "What we know about", "A year among", "How to measure", "Mapping")
_PARTS = (
    ("Early surveys", "Recent studies", "Old records", "Local guides", "Field notes", "Satellites"),
    ("suggest", "show", "confirm", "hint", "reveal", "assume", "warn", "record"),
    ("northern", "coastal", "remote", "small", "ancient", "restored", "crowded", "quiet"),
    ("change", "recover", "move", "grow", "settle", "vanish", "return", "endure"),
    ("slowly", "each spring", "after storms", "in dry years", "at night", "over decades"),
)


class Pages:
    """The demo's generated pages, by time."""

    def __init__(self, start_ms: int) -> None:
        self._first_ms = start_ms - HISTORY_MS

    def between(self, from_ms: int, to_ms: int) -> list[bytes]:
        first, end = (max(0, -((self._first_ms - at_ms) // _GAP_MS)) for at_ms in (from_ms, to_ms))
        return [
            msgspec.json.encode(
                {
                    "url": _url(n % _PAGES),
                    "html": _html(n % _PAGES),
                    "ts": self._first_ms + n * _GAP_MS,
                }
            )
            for n in range(first, end)
        ]


def _article_of(page: int) -> int:
    """Every fifth page copies an earlier one."""
    if page % 5 < 4:
        return page
    return 5 * int(page // 5 * random.Random(page).random() ** 3)


def _title(page: int) -> str:
    choose = random.Random(_article_of(page)).choice
    return f"{choose(_ANGLES)} {choose(_PARTS[2])} {choose(_TOPICS)}"


def _url(page: int) -> str:
    site = random.Random(-page).choice(_SITES)
    return f"https://{site}.example/{_title(page).lower().replace(' ', '-')}-{page}"


def _sentence(chance: random.Random, topic: str) -> str:
    who, says, which, does, when = map(chance.choice, _PARTS)
    return f"{who} from {chance.randrange(1900, 2020)} {says} that {which} {topic} {does} {when}."


def _html(page: int) -> str:
    title = _title(page)
    own = random.Random(f"page {page}")
    topic = title.split()[-1]
    shared = random.Random(f"article {_article_of(page)}")
    sentences = [_sentence(shared, topic) for _ in range(30)]
    if _article_of(page) != page and own.random() < 0.8:
        sentences[own.randrange(30)] = _sentence(own, topic)
    paragraphs = "".join(f"<p>{' '.join(sentences[at : at + 5])}</p>" for at in range(0, 30, 5))
    # Old pages draw most links, and a few links point ahead of the crawl.
    targets = [int((page + 40) * own.random() ** 2.5) for _ in range(8)]
    links = "".join(f'<li><a href="{_url(each)}">{_title(each)}</a></li>' for each in targets)
    return (
        f"<!doctype html><html><head><title>{title}</title></head><body>"
        f"<main><article><h1>{title}</h1>{paragraphs}</article></main>"
        f"<nav><ul>{links}</ul></nav><footer>Generated for the demo.</footer></body></html>"
    )
