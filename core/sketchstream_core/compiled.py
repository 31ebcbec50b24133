"""Hot loops, compiled by numba on first use and cached on disk.

Each kernel has the one signature that its annotations spell. A wrong array type is therefore an
error instead of a silent second compilation, and `warm` can compile everything in advance.
"""

import functools
import inspect
import logging
import typing
import zlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from sketchstream_core.arrays import WRITABLE

F = TypeVar("F", bound=Callable[..., Any])

_SCALARS = {int: np.int64, float: np.float64, bool: np.bool_}
_loaders: list[Callable[[], object]] = []
_modules: list[str] = []


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """Explains the wait, once. Loading from the cache raises no event."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].__module__.startswith("sketchstream"):
            self.said = True
            logging.getLogger("sketchstream").warning(
                "compiling the inner loops for this machine; later runs load them from a cache"
            )

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


_first_compilation = _FirstCompilation()
event.register("numba:compile", _first_compilation)


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads machine code without first setting up the compiler, which takes half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return self._load_overload(signature, context)


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL; other kernels cannot call it.

    Parameters may be `int`, `float`, `bool`, numpy scalars, the types in `arrays`, or NamedTuples
    of scalars and `...Out` arrays. `__wrapped__` is the plain Python function.
    """

    @functools.cache
    def load() -> Any:
        hints = typing.get_type_hints(function, include_extras=True)
        signature = tuple(
            _numba_type(hints[name]) for name in inspect.signature(function).parameters
        )
        # numba checks only the kernel's own file, so the cache name covers its helpers' files.
        function.__qualname__ += f"_{_digest(function):08x}"
        compiled = numba.njit(nogil=True, error_model="numpy")(function)
        compiled._cache = _QuickCache(function)
        compiled.compile(signature)
        compiled.disable_compile()
        return compiled

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return load()(*args, **kwargs)

    _loaders.append(load)
    _modules.append(function.__module__)
    return cast(F, call)


class _Helper(CPUDispatcher):  # type: ignore[misc]
    """Compiles less than `njit` would, to shorten the first start."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        no_wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        settings = {"nopython": True, "error_model": "numpy", **no_wrappers, **options}
        super().__init__(function, targetoptions=settings)
        self._for_python = functools.cache(lambda: numba.njit(error_model="numpy")(function))

    def get_call_template(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        # Otherwise each constant that is passed gets a compilation of its own.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)

    def __call__(self, *args: Any) -> Any:
        return self._for_python()(*args)


def helper(function: F) -> F:
    """Compile a function that kernels and other helpers call."""
    return cast(F, _Helper(function))


def routine(function: F) -> F:
    """A `leaf` that is too long to inline, or has too many callers."""
    return cast(F, _Helper(function, _nrt=False))


def leaf(function: F) -> F:
    """A helper that allocates and returns no array, inlined and free of reference counting."""
    return cast(F, _Helper(function, _nrt=False, forceinline=True))


def kernel_modules() -> list[str]:
    """The imported modules that define a kernel, in the order of their import."""
    return list(dict.fromkeys(_modules))


def warm(start: float = 0.0, when_cold: Callable[[], None] | None = None) -> None:
    """Compile, or load from the cache, every kernel of the modules imported so far.

    Processes that share the work each `start` at another share of the list. `when_cold` is called
    after the first kernel that was not in the cache.
    """
    first = int(start * len(_loaders))
    for load in _loaders[first:] + _loaders[:first]:
        load()
        if when_cold and _first_compilation.said:
            when_cold()
            when_cold = None


def _numba_type(hint: Any) -> Any:
    writable = typing.get_origin(hint) is Annotated and WRITABLE in hint.__metadata__
    if writable:
        hint = hint.__origin__
    if hasattr(hint, "_fields"):
        fields = typing.get_type_hints(hint, include_extras=True).values()
        return numba.types.BaseTuple.from_types([_numba_type(field) for field in fields], hint)
    if typing.get_origin(hint) is None:
        return numba.from_dtype(np.dtype(_SCALARS.get(hint, hint)))
    element = hint
    while typing.get_args(element):
        element = typing.get_args(element)[-1]
    return numba.types.Array(numba.from_dtype(np.dtype(element)), 1, "C", readonly=not writable)


def _digest(function: Callable[..., Any]) -> int:
    """A checksum of the source files of every helper that `function` reaches."""
    reached = {cast(FunctionType, function)}
    pending = list(reached)
    while pending:
        caller = pending.pop()
        for name in caller.__code__.co_names:
            callee = getattr(caller.__globals__.get(name), "py_func", None)
            if callee is not None and callee not in reached:
                reached.add(callee)
                pending.append(callee)
    files = {each.__code__.co_filename for each in reached} - {function.__code__.co_filename}
    return zlib.crc32(b"".join(Path(file).read_bytes() for file in sorted(files)))
