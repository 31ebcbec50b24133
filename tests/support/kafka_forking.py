"""What a test's worker runs. Workers are forked from a process that has imported this module, so
that none pays seconds for imports and kernels; each then runs the real command line."""

import multiprocessing
import os
import sys
import threading

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sketchstream.runtime.kafka.worker
import sketchstream.web.server  # noqa: F401
from sketchstream.cli.main import main
from sketchstream.config.loading import build_config
from sketchstream.runtime.kafka.reading.routing import StreamRouter
from sketchstream.runtime.warming import warm_kernels
from sketchstream.topology import TOPOLOGY
from tests.support import kafka_sabotage

for _stream in ("views", "flows", "pages"):
    StreamRouter(build_config(), TOPOLOGY, _stream, None, None)
warm_kernels()


def _end_with_the_test_run():
    multiprocessing.parent_process().join()
    os._exit(1)


def run(arguments, environment, log, sabotage):
    threading.Thread(target=_end_with_the_test_run, daemon=True).start()
    output = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    os.dup2(output, 1)
    os.dup2(output, 2)
    os.environ.update(environment)
    if sabotage:
        name, *details = sabotage
        getattr(kafka_sabotage, name)(*details)
    sys.argv = ["sketchstream", *arguments]
    main()
