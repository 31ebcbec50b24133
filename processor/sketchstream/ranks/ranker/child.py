"""The solver as a process: requests on standard input, answers on standard output."""

import os
import queue
import sys
import threading

from sketchstream.ranks.ranker.messages import LENGTH_BYTES
from sketchstream.ranks.ranker.solver import Solver
from sketchstream_core.compiled import warm


def _read_until_parent_ends(requests: queue.SimpleQueue[bytes]) -> None:
    """The pipe closes however the parent ends. This thread sees that even during a solve."""
    source = sys.stdin.buffer
    while len(header := source.read(LENGTH_BYTES)) == LENGTH_BYTES:
        length = int.from_bytes(header, "little")
        if len(request := source.read(length)) == length:
            requests.put(request)
    os._exit(0)


def main() -> None:
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read_until_parent_ends, args=(requests,), daemon=True).start()
    # Whatever a library prints must not get in among the answers.
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    warm()
    solver = Solver()
    try:
        while True:
            answer = solver.answer(requests.get())
            answers.write(len(answer).to_bytes(LENGTH_BYTES, "little") + answer)
            answers.flush()
    except BrokenPipeError:
        os._exit(0)
    except Exception as error:
        # A normal exit would wait for the lock on standard input, which the reader holds.
        sys.excepthook(type(error), error, error.__traceback__)
        os._exit(1)


if __name__ == "__main__":
    main()
