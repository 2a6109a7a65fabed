"""Arrays with a row per variant, held in memory or in a scratch file."""

import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpu_epistasis.arrays import Ints
from gpu_epistasis.formats.row_file import RowFile
from gpu_epistasis.options import PathLike


class Scratch:
    """A folder for working files, made only if it is opened, and removed at the end.

    It lies beside the output, which is where a cluster's shared storage is. A run that holds the
    prefix `exclusive`ly uses one fixed name, and so clears what a killed run left.
    """

    def __init__(self, prefix: PathLike | None, exclusive: bool):
        self._prefix = prefix
        self._is_open = False
        self._folder = Path(f"{prefix}.scratch") if exclusive else None

    def open(self) -> Path:
        if self._folder is None:
            beside = None if self._prefix is None else Path(self._prefix).parent
            beside = beside if beside and beside.is_dir() else None
            self._folder = Path(tempfile.mkdtemp(".scratch", "gpu-epistasis-", beside))
        self._folder.mkdir(exist_ok=True)
        self._is_open = True
        return self._folder

    def file(self, name: str) -> Path | None:
        """None unless the folder is open."""
        return (self.open() / f"work-{name}").absolute() if self._is_open else None

    def __enter__(self) -> Self:
        self._remove()
        return self

    def __exit__(self, *error: object) -> None:
        self._remove()

    def _remove(self) -> None:
        if self._folder is not None:
            with suppress(OSError):
                for path in self._folder.glob("work-*"):
                    path.unlink()
                self._folder.rmdir()


class RowStore:
    """With a path, rows live in that file, and a pickled store carries only the path."""

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike, path: Path | None = None):
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self.path = path
        self.row_bytes = int(np.prod(shape[1:])) * self.dtype.itemsize
        self._rows: NDArray[Any] | RowFile = (
            np.empty(shape, dtype) if path is None else RowFile(path.open("w+b", 0), self.row_bytes)
        )

    def __len__(self) -> int:
        return self.shape[0]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ if self.path is None else {**self.__dict__, "_rows": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if self.path is not None:
            self._rows = RowFile(self.path.open("rb", 0), self.row_bytes)

    def write(self, first: int, rows: NDArray[Any]) -> None:
        if isinstance(self._rows, RowFile):
            self._rows.write(first, rows)
        else:
            self._rows[first : first + len(rows)] = rows

    def panel(self, rows: range) -> NDArray[Any]:
        """Consecutive rows."""
        if isinstance(self._rows, RowFile):
            return self._read(self._rows, np.arange(rows.start, rows.stop))
        return self._rows[rows.start : rows.stop]

    def take(self, rows: Ints) -> NDArray[Any]:
        return self._read(self._rows, rows) if isinstance(self._rows, RowFile) else self._rows[rows]

    def load(self) -> None:
        """Bring the rows into memory."""
        self._rows = self.panel(range(len(self)))
        self.path = None

    def gather(self, first: Ints, second: Ints) -> tuple[NDArray[Any], Ints, Ints]:
        """An array that holds the listed rows, and where in it they are."""
        if not isinstance(self._rows, RowFile):
            return self._rows, first, second
        rows, places = np.unique(np.concatenate([first, second]), return_inverse=True)
        return self._read(self._rows, rows), places[: len(first)], places[len(first) :]

    def _read(self, file: RowFile, rows: Ints) -> NDArray[Any]:
        return file.read(rows).view(self.dtype).reshape(len(rows), *self.shape[1:])
