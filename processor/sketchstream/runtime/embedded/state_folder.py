"""The embedded runtime's state: one RocksDB, changed by one atomic write a checkpoint."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from rocksdict import Rdict, WriteOptions

from sketchstream.errors import SketchstreamError, UsageError
from sketchstream.runtime.folder_lock import in_use
from sketchstream.runtime.state_store import (
    Changes,
    RocksStateStore,
    rocks_options,
    stored_bytes,
    write_batch,
)

DATABASE = "embedded"
#: Where a restore works, until it has made the database.
RESTORING = "restoring"


class StateFolder:
    """The state on disk. Without a path, it lives in a temporary folder until `close`."""

    def __init__(self, path: Path | None) -> None:
        if path and (path / RESTORING).is_dir() and not (path / DATABASE).exists():
            raise UsageError(
                f"{path} is being restored from a snapshot. If that was interrupted or failed, "
                "run `snapshot restore` again, or delete the folder"
            )
        self._temporary = None if path else tempfile.TemporaryDirectory(prefix="sketchstream-")
        self.path = Path(self._temporary.name) if self._temporary else Path(path or "")
        self.scratch = self.path / "scratch"
        self._write_options = _write_options(durable=path is not None)
        try:
            self.scratch.mkdir(parents=True, exist_ok=True)
            self._database = Rdict(str(self.path / DATABASE), rocks_options(32 * 2**20))
        except Exception as error:  # rocksdict raises no narrower type
            raise _why_not_open(self.path, error) from None
        self._entries = RocksStateStore(self._database)
        self.is_new = next(self._entries.scan(b"", b""), None) is None

    def section(self, name: str) -> "StoreSection":
        return StoreSection(self._entries, f"{name}/".encode())

    def commit(self, changes: dict["StoreSection", Changes]) -> None:
        batch = write_batch(*((section.prefix, each) for section, each in changes.items()))
        try:
            self._database.write(batch, self._write_options)
        except Exception as error:
            raise SketchstreamError(f"cannot write the state in {self.path}: {error}") from None

    def size(self) -> int:
        return stored_bytes(self._database)

    def close(self) -> None:
        # Every commit is already in the log, so a failure to tidy up loses nothing.
        with contextlib.suppress(Exception):
            self._database.close()
        if self._temporary:
            self._temporary.cleanup()


class StoreSection:
    """The entries under one prefix."""

    def __init__(self, entries: RocksStateStore, prefix: bytes) -> None:
        self._entries = entries
        self.prefix = prefix

    def get(self, key: bytes) -> bytes | None:
        return self._entries.get(self.prefix + key)

    def scan(self, prefix: bytes, start: bytes) -> Iterator[tuple[bytes, bytes]]:
        for key, value in self._entries.scan(self.prefix + prefix, self.prefix + start):
            yield key[len(self.prefix) :], value


def _write_options(*, durable: bool) -> WriteOptions:
    options = WriteOptions()
    # rocksdict's stubs declare these attributes as methods.
    options.sync, options.disable_wal = durable, not durable  # type: ignore[method-assign,assignment]
    return options


def _why_not_open(path: Path, error: Exception) -> SketchstreamError:
    if "/LOCK" in str(error):
        return in_use(path, "state folder", "--state")
    if "Corruption" in str(error):
        return SketchstreamError(
            f"the state folder {path} is damaged ({error}); restore it from a backup, "
            "or move it away and read the input again"
        )
    cause = getattr(error, "strerror", error)
    return SketchstreamError(f"cannot open the state folder {path}: {cause}")
