"""The checkpoint of a run whose work is numbered batches, each of which gives some records.

A piece's header lists its batches and their numbers of records, which follow in that order.
"""

import json
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gpu_epistasis.analyses import checkpoints
from gpu_epistasis.analyses.pieces import PieceFolder
from gpu_epistasis.analyses.run import Run
from gpu_epistasis.arrays import Records
from gpu_epistasis.options import LongRunOptions

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
_LARGEST_PIECE = 32 * 2**20
_STORED = np.dtype([(name, np.int64) for name in ("batch", "piece", "start", "count")])


class BatchCheckpoint:
    """`identity` names all that the records depend on. Without --out, nothing is saved."""

    def __init__(
        self,
        run: Run[Any],
        options: LongRunOptions,
        identity: dict[str, Any],
        dtype: np.dtype[np.void],
    ):
        self._dtype = dtype
        self._waiting: dict[int, Records] = {}
        self._waiting_bytes = 0
        self._paths: list[Path] = []
        self._stored = np.empty(0, _STORED)
        self._folder = None
        if run.staging is not None:
            prefix = run.staging.prefix
            folder = PieceFolder(prefix, run.record.command, options.checkpoint_seconds)
            if not options.resume:
                _make_way(folder, run)
            self._start(folder, json.loads(json.dumps(identity | {"--shard": options.shard})))
            self._folder = folder
            run.checkpoints.append(self)
        self._batches = np.ascontiguousarray(self._stored["batch"])

    @property
    def stored_records(self) -> int:
        """How many records an earlier run left."""
        return int(self._stored["count"].sum())

    def _start(self, folder: PieceFolder, identity: dict[str, Any]) -> None:
        found = folder.begin(FORMAT_VERSION, {"identity": identity})
        if found is None:
            return
        checkpoints.require_unchanged(folder.path, found["identity"], identity)
        folder.adopt()
        parts = [self._stored]
        for piece in folder.pieces():
            part = np.empty(len(piece.header["batches"]), _STORED)
            part["batch"] = piece.header["batches"]
            part["count"] = piece.header["counts"]
            part["piece"] = len(self._paths)
            before = np.cumsum(part["count"]) - part["count"]
            part["start"] = piece.start + before * self._dtype.itemsize
            parts.append(part)
            self._paths.append(piece.path)
        stored = np.concatenate(parts)
        self._stored = stored[np.unique(stored["batch"], return_index=True)[1]]
        logger.info("Resuming: %s batches are done.", f"{len(self._stored):,}")

    def finished(self, batch: int) -> Records | None:
        """A batch's records, if an earlier run left them. Safe from several threads."""
        place = int(np.searchsorted(self._batches, batch))
        if place == len(self._batches) or self._batches[place] != batch:
            return None
        _, piece, start, count = self._stored[place].tolist()
        return np.fromfile(self._paths[piece], self._dtype, count, offset=start)

    def add(self, batch: int, records: Records) -> None:
        """A batch that is stored already is passed over."""
        place = int(np.searchsorted(self._batches, batch))
        if self._folder is None or batch in self._batches[place : place + 1]:
            return
        self._waiting[batch] = records
        self._waiting_bytes += records.nbytes
        if self._waiting_bytes > _LARGEST_PIECE or self._folder.is_due:
            self.flush()

    def flush(self) -> None:
        if self._folder is None or not self._waiting:
            return
        header = {"batches": list(self._waiting), "counts": list(map(len, self._waiting.values()))}
        self._folder.write(min(self._waiting), header, self._waiting.values())
        self._waiting = {}
        self._waiting_bytes = 0

    def secure(self) -> None:
        """Before the results are written, which may fill the disk or take long."""
        if self._folder is not None and self._folder.bytes_written():
            self.flush()

    def keep(self) -> None:
        assert self._folder is not None
        with suppress(OSError):
            self.flush()
        self._folder.say_kept()

    def remove(self) -> None:
        assert self._folder is not None
        self._folder.remove()


def _make_way(folder: PieceFolder, run: Run[Any]) -> None:
    """A job script without --resume must still run, and must not cost much finished work."""
    assert run.staging is not None
    if folder.seconds_of_work() > checkpoints.EXPENDABLE_SECONDS:
        folder.set_aside(run.staging, "holds unfinished work, but --resume was not given")
    else:
        folder.remove()
