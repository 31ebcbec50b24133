"""A Dask scheduler and workers as real processes, on loopback and with no dashboard."""

import os
import resource
import socket
import subprocess
import sys

import distributed

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "DASK_LOGGING__DISTRIBUTED": "error"}


def capped(memory_bytes):
    """For `preexec_fn`. The kernel refuses the process any more of heap and private mappings."""
    if memory_bytes is None:
        return None
    return lambda: resource.setrlimit(resource.RLIMIT_DATA, (memory_bytes, memory_bytes))


class DaskCluster:
    """`certificate` is a file with a self-signed certificate and its key, and turns TLS on."""

    def __init__(self, folder, workers, *, memory_bytes=None, certificate=None):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        self.address = f"{'tls' if certificate else 'tcp'}://127.0.0.1:{self._port}"
        self.workers = []
        self.scheduler = None
        self._folder = folder
        self._count = workers
        self._memory_bytes = memory_bytes
        self._certificate = certificate and str(certificate)

    def __enter__(self):
        try:
            protocol = self.address.partition(":")[0]
            self.scheduler = self._start("scheduler", "--port", self._port, "--protocol", protocol)
            self.add_workers(self._count)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in filter(None, [*self.workers, self.scheduler]):
            process.kill()
            process.wait()
        self.workers = []

    def add_workers(self, count):
        # Dask goes by resident memory, and the cap also counts what is only reserved.
        limit = int(0.7 * self._memory_bytes) if self._memory_bytes else 0
        options = ["--nthreads", 1, "--no-nanny", "--memory-limit", limit]
        for _ in range(count):
            arguments = [self.address, *options, "--local-directory", self._folder]
            self.workers.append(self._start("worker", *arguments, memory_bytes=self._memory_bytes))
        with self.client() as client:
            client.wait_for_workers(len(self.workers), timeout=120)

    def kill_worker(self):
        worker = self.workers.pop()
        worker.kill()
        worker.wait()

    def client(self):
        security = self._certificate and distributed.Security(
            tls_ca_file=self._certificate, tls_client_cert=self._certificate
        )
        return distributed.Client(
            self.address, security=security, timeout=120, set_as_default=False
        )

    def _start(self, role, *arguments, memory_bytes=None):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *LOOPBACK]
        if self._certificate:
            command += ["--tls-ca-file", self._certificate, "--tls-cert", self._certificate]
        with (self._folder / f"{role}.log").open("ab") as log:
            return subprocess.Popen(
                list(map(str, command)),
                env=os.environ | ENVIRONMENT,
                stderr=log,
                preexec_fn=capped(memory_bytes),
            )
