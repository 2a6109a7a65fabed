"""A run's output files, which appear together and whole, or not at all."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType
from typing import IO, Self

from gpu_epistasis.errors import InputError
from gpu_epistasis.options import PathLike

_PARTIAL = ".partial"


class Staging:
    """Files are written under a temporary name, and renamed if the `with` block succeeds.

    A lock keeps a second run away from the prefix. It ends with the process, however that ends.
    """

    def __init__(self, prefix: PathLike):
        self.prefix = os.fspath(prefix)
        if not Path(self.prefix).name or self.prefix.endswith(os.sep):
            raise InputError(f"--out {self.prefix!r} is no file prefix. Try {self.prefix}result.")
        self.suffixes: list[str] = []

    def path(self, suffix: str) -> Path:
        return Path(self.prefix + suffix)

    def stage(self, suffix: str) -> Path:
        """Where to write the file that will become `path(suffix)`."""
        if self.path(suffix).is_dir():
            raise InputError(f"{self.path(suffix)} is a folder. Choose another --out.")
        if suffix not in self.suffixes:
            self.suffixes.append(suffix)
        return self.path(suffix + _PARTIAL)

    @contextmanager
    def create(self, suffix: str) -> Iterator[IO[bytes]]:
        with self.stage(suffix).open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())

    def __enter__(self) -> Self:
        try:
            self.path("").parent.mkdir(parents=True, exist_ok=True)
            self._lock = self._take_lock()
        except OSError as error:
            raise InputError(
                f"Cannot write to --out {self.prefix} ({error.strerror}). Choose another prefix."
            ) from None
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        try:
            if kind is None:
                for suffix in self.suffixes:
                    self.path(suffix + _PARTIAL).replace(self.path(suffix))
        finally:
            for suffix in self.suffixes:
                self.path(suffix + _PARTIAL).unlink(missing_ok=True)
            self.path(".lock").unlink(missing_ok=True)
            self._lock.close()

    def _take_lock(self) -> IO[bytes]:
        path = self.path(".lock")
        while True:
            lock = path.open("ab")
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                lock.close()
                raise InputError(
                    f"Another run is writing to --out {self.prefix}. Wait for it, or choose "
                    "another prefix."
                ) from None
            except OSError as error:
                # Some cluster file systems are mounted without locks.
                if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                    raise
            # The previous holder may have removed the file just before we locked it.
            if path.exists() and os.path.samestat(path.stat(), os.fstat(lock.fileno())):
                return lock
            lock.close()
