"""The time of day, which the runtimes read and pass to the stages."""

import time


def now_ms() -> int:
    return time.time_ns() // 1_000_000
