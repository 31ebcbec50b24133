"""Times a Python peer once it is warm. Peers run as scripts, in environments of their own.

Their arguments are the broker, the topic, the events in all and the events to warm up on.
"""

import json
import os
import sys
import time
from importlib.metadata import version

BROKER, TOPIC = sys.argv[1:3]
TOTAL, WARM = map(int, sys.argv[3:5])


class Meter:
    def __init__(self, package: str) -> None:
        self._package = package
        self._warm_at = 0, time.perf_counter()
        self.events = 0

    def count(self, events: int = 1) -> bool:
        """True once every event is in."""
        self.events += events
        if self._warm_at[0] < WARM <= self.events < TOTAL:
            self._warm_at = self.events, time.perf_counter()
        return self.events >= TOTAL

    def report_and_exit(self, estimates: list[float] | None = None) -> None:
        rate = (self.events - self._warm_at[0]) / (time.perf_counter() - self._warm_at[1])
        answer: dict[str, float] = {"events": self.events}
        if estimates is not None:
            answer |= {"windows": len(estimates), "distinct": sum(estimates)}
        report = {"rate": rate, "version": version(self._package), "answer": answer}
        print(json.dumps(report), flush=True)
        os._exit(0)
