import subprocess
import sys

from hypothesis import settings

pytest_plugins = ["tests.support.kafka_broker"]

# Seeded, and with no deadline: the first example pays for loading its kernels.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_xdist_setupnodes():
    """Otherwise each process would compile the same kernels."""
    warm = "import sketchstream.topology, sketchstream.runtime.warming as w; w.warm_kernels()"
    subprocess.run([sys.executable, "-c", warm], check=True)
