"""Rows of equal length in a binary file."""

import os
import tempfile
import weakref
from itertools import pairwise
from pathlib import Path
from typing import IO

import numpy as np

from gpu_epistasis.arrays import Bytes, Ints
from gpu_epistasis.errors import InputError, writing_to

# Skipped rows are read through when that is cheaper than another system call.
_BRIDGED_BYTES = 16 * 1024
_LONGEST_READ = 64 * 2**20


class RowFile:
    """Reads by position, not through a memory map, whose pages would count as memory in use."""

    def __init__(self, file: IO[bytes], row_bytes: int, offset: int = 0):
        self._file = file
        self.row_bytes = row_bytes
        self._offset = offset
        self._place = file.name
        weakref.finalize(self, file.close)

    @classmethod
    def temporary(cls, row_bytes: int, folder: Path | None = None) -> "RowFile":
        """An empty file, by default in TMPDIR, that disappears with this object or the process."""
        rows = cls(tempfile.TemporaryFile(buffering=0, dir=folder), row_bytes)  # noqa: SIM115
        rows._place = f"a temporary file in {folder or f'{tempfile.gettempdir()} (TMPDIR)'}"
        return rows

    def write(self, first: int, rows: np.ndarray[tuple[int, ...], np.dtype[np.generic]]) -> None:
        data = np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data
        position = self._offset + first * self.row_bytes
        while data:
            with writing_to(self._place):
                written = os.pwrite(self._file.fileno(), data, position)
            data = data[written:]
            position = position + written

    def read(self, rows: Ints) -> Bytes:
        out = np.empty((len(rows), self.row_bytes), np.uint8)
        steps = np.diff(rows)
        breaks = (steps < 0) | ((steps - 1) * self.row_bytes > _BRIDGED_BYTES)
        breaks |= np.diff(rows * self.row_bytes // _LONGEST_READ) != 0
        edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(rows)] if len(rows) else []
        for start, stop in pairwise(edges):
            first = int(rows[start])
            if (steps[start : stop - 1] == 1).all():
                self.read_into(first, out[start:stop])
            else:
                run = np.empty((rows[stop - 1] + 1 - first, self.row_bytes), np.uint8)
                self.read_into(first, run)
                out[start:stop] = run[rows[start:stop] - first]
        return out

    def read_into(self, first: int, out: Bytes) -> None:
        view = out.reshape(-1).data
        position = self._offset + first * self.row_bytes
        while view:
            count = os.preadv(self._file.fileno(), [view], position)
            if count == 0:
                raise InputError(f"{self._file.name}: the file became shorter while it was read.")
            view = view[count:]
            position = position + count
