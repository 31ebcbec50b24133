"""A video site that is growing, with a daily rhythm, and a premiere that is drawing a crowd."""

import numpy as np

from sketchstream_core.arrays import I64
from sketchstream_core.durations import DAY_MS, HOUR_MS

HISTORY_MS = 7 * DAY_MS
_GROWTH_HOURS = 40
_SHOWS = ("deep-sea", "night-trains", "bread-lab", "city-birds", "tiny-homes", "chess-club")
_PAGES = [f"/watch/{show}-{episode}" for episode in range(1, 7) for show in _SHOWS]
_PREMIERE = len(_PAGES)
_PAGES += ["/live/eclipse-premiere", "/static/player.js"]
_ASSET = _PREMIERE + 1
_CAMPAIGNS = ["", *(f"?utm_campaign={name}" for name in ("newsletter", "eclipse-week", "podcast"))]
_SITES = ("search", "social", "video-forum", "news", "mail", "astronomy-club", "wiki")
_REFERRERS = ["", *(f"https://{site}.example/" for site in _SITES)]
_COUNTRIES = ["US", "DE", "IN", "BR", "GB", "JP", "FR", "NG", "CA"]
_AGENTS = [
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) Chrome/133.0.0.0 Safari/537.36",
    "Mozilla/5.0 (iPhone; CPU iPhone OS 18_3 like Mac OS X) Version/18.3 Mobile/15E148 Safari/604",
    "Mozilla/5.0 (Linux; Android 10; K) Chrome/133.0.0.0 Mobile Safari/537.36",
    "Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) Version/18.3 Safari/605.1.15",
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) Chrome/133.0.0.0 Safari/537.36 Edg/133.0.0.0",
    "Mozilla/5.0 (X11; Linux x86_64; rv:135.0) Gecko/20100101 Firefox/135.0",
    "Mozilla/5.0 (iPad; CPU OS 17_7 like Mac OS X) Version/17.7 Mobile/15E148 Safari/604.1",
    "Mozilla/5.0 (SMART-TV; Linux; Tizen 7.0) SamsungBrowser/5.0 Chrome/94.0 TV Safari/537.36",
    "Mozilla/5.0 (compatible; ExampleBot/1.0)",
]


class Views:
    """The generator of the demo's views."""

    def __init__(self, start_ms: int) -> None:
        self._start_ms = start_ms
        self._random = np.random.default_rng(1)

    def between(self, from_ms: int, to_ms: int) -> list[bytes]:
        random = self._random
        edges_ms = np.append(np.arange(from_ms, to_ms, 10_000), to_ms)
        widths_ms = np.diff(edges_ms)
        hours = (edges_ms[:-1] - self._start_ms) / HOUR_MS
        usual_rate = 2.5 + 1.5 * np.cos(hours * np.pi / 12) + 0.3 * np.sin(hours * 9)
        usual_rate *= 0.05 + 0.6 * np.exp(np.minimum(hours, 0) / _GROWTH_HOURS)
        premiere_rate = (12 + np.sin(hours * 40)) / (1 + np.exp(np.minimum(-12 * hours - 3, 50)))
        rate = usual_rate + premiere_rate
        step = np.repeat(np.arange(len(rate)), random.poisson(rate * widths_ms / 1000))
        size = len(step)
        times_ms = edges_ms[step] + random.integers(widths_ms[step])
        pages = _skewed(random.random(size), _PREMIERE, 2.5)
        # Half of the premiere's crowd stays to watch something else.
        pages[random.random(size) < (premiere_rate / rate / 2)[step]] = _PREMIERE
        pages[random.random(size) < 0.05] = _ASSET
        viewers = _skewed(random.random(size), 60_000, 4)
        columns = (
            times_ms,
            pages,
            _skewed(random.random(size), len(_CAMPAIGNS), 8),
            _skewed(random.random(size), len(_REFERRERS), 3),
            viewers,
            # A viewer keeps one browser and one country.
            _skewed(viewers * 0.618034 % 1, len(_AGENTS), 2),
            _skewed(viewers * 0.414214 % 1, len(_COUNTRIES), 2),
        )
        return [
            f'{{"ts":{ts},"url":"{_PAGES[page]}{_CAMPAIGNS[campaign]}","viewer":"u-{viewer}",'
            f'"referrer":"{_REFERRERS[referrer]}","user_agent":"{_AGENTS[agent]}",'
            f'"country":"{_COUNTRIES[country]}"}}'.encode()
            for ts, page, campaign, referrer, viewer, agent, country in np.stack(
                columns, 1
            ).tolist()
        ]


def _skewed(uniform: np.ndarray, choices: int, power: float) -> I64:
    """Indexes, of which the low ones are the likelier."""
    return np.asarray(choices * uniform**power, np.int64)
