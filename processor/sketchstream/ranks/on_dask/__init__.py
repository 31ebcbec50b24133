"""Ranks on a Dask cluster, for graphs that no one process can hold. It needs the extra `dask`."""

import importlib.util

from sketchstream.errors import UsageError

if importlib.util.find_spec("distributed") is None:
    raise UsageError('ranks.scheduler needs the extra dask: pip install ".[dask]"')
