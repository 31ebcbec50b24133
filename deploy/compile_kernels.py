"""Fill numba's cache with every kernel, so that a new container starts without compiling."""

import importlib
import pkgutil

import sketchstream
import sketchstream_core
from sketchstream_core.compiled import warm

for package in (sketchstream_core, sketchstream):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if not module.name.endswith(".__main__"):
            importlib.import_module(module.name)
warm()
