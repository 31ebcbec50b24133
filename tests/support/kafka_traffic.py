"""Generated traffic for the fault tests, in rounds that each follow from a seed and a number."""

import json
import random

START_S = 1_704_067_200  # 2024-01-01T00:00:00Z
ROUND_S = 3
_WORDS = [f"word{number}" for number in range(5000)]
#: Each is one rejected record.
POISON = [
    b"not json at all",
    b'{"ts": 1704067200, "item": {"a": 1}, "viewer": [2]}',
    b'{"ts": "the day before", "item": "a", "viewer": "b"}',
    b"null",
    b'{"item": "cut short", "vie',
]


def round_of(seed, number):
    """Records for each stream: about 2,000 views, 200 flows and 4 pages."""
    chance, now_s = random.Random(f"{seed}/{number}"), START_S + number * ROUND_S
    views = [_views(chance, now_s, 1) for _ in range(40)]
    views += [POISON[number % len(POISON)]]
    views += [_views(chance, now_s, 500) for _ in range(4)]
    flows = [_lines(_flows(chance, now_s)), *(_lines([each]) for each in _attack(number, now_s))]
    pages = [_lines([page]) for page in _pages(chance, seed, number, now_s)]
    return {"views": views, "flows": flows, "pages": pages}


def _lines(events):
    return "\n".join(map(json.dumps, events)).encode()


def _views(chance, now_s, count):
    """One record, in which a view in a hundred is up to ten minutes late."""
    draw, lines = chance.random, []
    for _ in range(count):
        ts = now_s + int(draw() * ROUND_S) - (int(draw() * 600) if draw() < 0.01 else 0)
        item, viewer = min(int(chance.paretovariate(0.7)), 200), int(draw() * 200_000)
        lines.append(b'{"ts": %d, "item": "item-%d", "viewer": "u%d"}' % (ts, item, viewer))
    return b"\n".join(lines)


def _flow(now_s, source, target, port, *, answered):
    ends = {"src_ip": source, "dst_ip": target, "src_port": 40_000, "dst_port": port}
    return {"ts": now_s, **ends, "proto": "tcp", "answered": answered}


def _flows(chance, now_s):
    for _ in range(200):
        source, target = f"10.0.0.{chance.randrange(60)}", f"10.1.0.{chance.randrange(30)}"
        yield _flow(now_s, source, target, 443, answered=True)


def _attack(number, now_s):
    """Every tenth round has one, well past its rule's floor and under a subject of its own."""
    turn, rest = divmod(number, 10)
    subject = f"172.{16 + turn // 250}.{turn % 250}.1"
    if rest != 1:
        return []
    if turn % 3 == 0:
        return [_flow(now_s, subject, f"10.2.{at}.9", 22, answered=False) for at in range(80)]
    if turn % 3 == 1:
        return [_flow(now_s, subject, "10.3.0.1", 1 + at, answered=False) for at in range(80)]
    sources = (f"100.64.{at // 250}.{at % 250}" for at in range(600))
    return [_flow(now_s, source, subject, 80, answered=False) for source in sources]


def _url(page):
    return f"https://site{page % 5}.example/{page}"


def _pages(chance, seed, number, now_s):
    """Three new pages, some of them copies or near-copies, and a recrawl or a removal."""
    known = 3 * number + 3
    for order, page in enumerate([*range(known - 3, known), chance.randrange(known)]):
        fetch = {"url": _url(page), "ts": now_s + order / 10}
        if order == 3 and chance.random() < 0.3:
            yield fetch | {"status": 404}
            continue
        family = chance.randrange(max(0, known // 2 - 15), known // 2 + 1)
        words = random.Random(f"{seed}/{family}").choices(_WORDS, k=150)
        words[-1] = chance.choice(_WORDS[:6])
        links = [_url(chance.randrange(known + 5)) for _ in range(chance.randrange(5))]
        yield fetch | {"text": " ".join(words), "links": links}
