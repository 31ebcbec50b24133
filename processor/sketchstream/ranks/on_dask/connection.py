"""The connection to Dask's scheduler, and what its failures become."""

import asyncio
import concurrent.futures
import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from distributed import Client, Security

from sketchstream.config.ranks import RanksConfig
from sketchstream.errors import SketchstreamError
from sketchstream.ranks.ranker.messages import SolverDiedError

T = TypeVar("T")
_CONNECT_S = 10


@contextlib.contextmanager
def dask_errors(settings: RanksConfig) -> Iterator[None]:
    """Dask raises whatever a task did, and cancels those whose data is lost."""
    try:
        yield
    except SketchstreamError:
        raise
    except (Exception, concurrent.futures.CancelledError, asyncio.CancelledError) as error:
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")
        raise SolverDiedError(f"Dask at {settings.scheduler} failed ({cause})") from None


def connect(settings: RanksConfig) -> Any:
    """A blocking `Client`. Without the settings for TLS, Dask's own configuration holds."""
    security = None
    if settings.scheduler_cert:
        security = Security(
            tls_ca_file=settings.scheduler_ca,
            tls_client_cert=settings.scheduler_cert,
            tls_client_key=settings.scheduler_key,
            require_encryption=True,
        )
    return Client(
        settings.scheduler,
        security=security,
        timeout=_CONNECT_S,
        set_as_default=False,
        direct_to_workers=True,
    )


class Connection:
    """A client for an event loop: it connects when it is needed, and blocks only other threads."""

    def __init__(self, settings: RanksConfig) -> None:
        self._settings = settings
        self._client: Any = None

    @property
    def is_open(self) -> bool:
        return self._client is not None and self._client.status == "running"

    async def call(self, work: Callable[[Any], T]) -> T:
        """`work` takes the client. Raises `SolverDiedError` for any failure of Dask's."""
        return await asyncio.to_thread(self._call, work)

    async def close(self) -> None:
        """Frees all that this client holds on the cluster, and ends the calls under way."""
        client = self._client
        self._client = None
        if client:
            with contextlib.suppress(OSError):
                await asyncio.to_thread(client.close)

    def _call(self, work: Callable[[Any], T]) -> T:
        with dask_errors(self._settings):
            self._client = self._client or connect(self._settings)
            return work(self._client)
