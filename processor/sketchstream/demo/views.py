"""A video site with a daily rhythm, and a premiere that is drawing a crowd."""

import numpy as np

HISTORY_MS = 48 * 3_600_000
_SHOWS = ("deep-sea", "night-trains", "bread-lab", "city-birds", "tiny-homes", "chess-club")
_ITEMS = [f"/watch/{show}-{episode}".encode() for episode in range(1, 7) for show in _SHOWS]
_PREMIERE = len(_ITEMS)
_ITEMS.append(b"/live/eclipse-premiere")
_LINE = b'{"ts":%d,"item":"%s","viewer":"u-%d"}'


class Views:
    def __init__(self, start_ms: int) -> None:
        self._start_ms = start_ms
        self._random = np.random.default_rng(1)

    def between(self, from_ms: int, to_ms: int) -> list[bytes]:
        random = self._random
        edges_ms = np.append(np.arange(from_ms, to_ms, 10_000), to_ms)
        widths_ms, hours = np.diff(edges_ms), (edges_ms[:-1] - self._start_ms) / 3_600_000
        usual_rate = 2.5 + 1.5 * np.cos(hours * np.pi / 12) + 0.3 * np.sin(hours * 9)
        premiere_rate = (12 + np.sin(hours * 40)) / (1 + np.exp(np.minimum(-12 * hours - 3, 50)))
        rate = usual_rate + premiere_rate
        step = np.repeat(np.arange(len(rate)), random.poisson(rate * widths_ms / 1000))
        times_ms = edges_ms[step] + random.integers(widths_ms[step])
        items = (_PREMIERE * random.random(len(step)) ** 2.5).astype(np.int64)
        # Half of the premiere's crowd stays to watch something else.
        items[random.random(len(step)) < (premiere_rate / rate / 2)[step]] = _PREMIERE
        viewers = (60_000 * random.random(len(step)) ** 4).astype(np.int64)
        rows = zip(times_ms.tolist(), items.tolist(), viewers.tolist(), strict=True)
        return [_LINE % (ts, _ITEMS[item], viewer) for ts, item, viewer in rows]
