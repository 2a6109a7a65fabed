"""Finished work on disk, so that a killed run can carry on. `scan`, `gxe` and `genes` share it.

OUT.checkpoint/ holds manifest.json, which names the run, and numbered pieces. A piece is a SHA-256
line, a JSON line, and the command's own bytes. The hash covers the manifest too, so a piece fits
no other run. If OUT.checkpoint/ is another command's, the folder is OUT.<command>.checkpoint/.
"""

import hashlib
import json
import logging
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from gpu_epistasis.arrays import Records
from gpu_epistasis.errors import InputError, writing_to
from gpu_epistasis.resources import spans
from gpu_epistasis.results.staging import Staging

logger = logging.getLogger(__name__)

_MANIFEST = "manifest.json"
_BLOCK = 2**20
_LONGEST_HEADER = 2**26


@dataclass(frozen=True)
class Piece:
    """A piece whose hash is right."""

    path: Path
    header: dict[str, Any]
    start: int  # of the command's bytes

    def records(
        self, dtype: np.dtype[np.void], count: int | None = None, skip: int = 0
    ) -> Iterator[Records]:
        """A few megabytes at a time, from `skip` bytes on; without a count, to the end."""
        if count is None:
            count = (self.path.stat().st_size - self.start - skip) // dtype.itemsize
        with self.path.open("rb") as file:
            file.seek(self.start + skip)
            for part in spans(count, 2 * _BLOCK // dtype.itemsize):
                yield np.frombuffer(file.read((part.stop - part.start) * dtype.itemsize), dtype)


class PieceFolder:
    """Nothing is written until the first interval has passed, so short runs pay nothing."""

    def __init__(self, prefix: str, command: str, interval: float):
        self.command = command
        self.path = Path(f"{prefix}.checkpoint")
        own = Path(f"{prefix}.{command}.checkpoint")
        if own.is_dir() or self._is_taken():
            self.path = own
        self._interval = interval
        self._manifest = b""
        self._last_write = time.monotonic()

    def _is_taken(self) -> bool:
        if os.path.lexists(self.path) and not self.path.is_dir():
            return True
        with suppress(OSError, ValueError, AttributeError):
            # The first release's manifests, which are all a scan's, name no command.
            found = json.loads((self.path / _MANIFEST).read_bytes())
            return bool(found.get("command", "scan") != self.command)
        return False

    def stored_version(self) -> object:
        """The format of an earlier manifest, if there is one."""
        with suppress(OSError, ValueError, AttributeError):
            return json.loads((self.path / _MANIFEST).read_bytes()).get("format_version")
        return None

    def bytes_written(self) -> int:
        return sum(path.stat().st_size for path in self._paths())

    def seconds_of_work(self) -> float:
        seconds = 0.0
        for path in self._paths():
            with suppress(OSError, ValueError, KeyError, TypeError), path.open("rb") as file:
                file.readline(100)
                seconds += json.loads(file.readline(_LONGEST_HEADER))["seconds"]
        return seconds

    def begin(self, version: int, facts: dict[str, Any]) -> dict[str, Any] | None:
        """Name this run. Returns any earlier manifest, for the caller to `adopt` or `remove`."""
        manifest = {"format_version": version, "command": self.command, **facts}
        self._manifest = json.dumps(manifest, indent=1).encode()
        self._last_write = time.monotonic()
        with suppress(FileNotFoundError):
            (self.path / "partial").unlink()
        path = self.path / _MANIFEST
        try:
            text = path.read_bytes()
            found: dict[str, Any] = json.loads(text)
            is_newer = found["format_version"] > version
            is_whole = all(type(found[name]) is type(value) for name, value in facts.items())
        except (OSError, ValueError, KeyError, TypeError):
            is_newer = is_whole = False
        if is_newer:
            raise InputError(f"{self.path} is from a newer gpu-epistasis. Use that version.")
        # If no piece fits the manifest, what that says may be damage too.
        if is_whole and any(_checked(piece, text) for piece in self._paths()):
            return found
        if self._paths():
            logger.warning("%s is damaged, so the run starts afresh.", self.path)
        self.remove()
        return None

    def adopt(self) -> None:
        self._manifest = (self.path / _MANIFEST).read_bytes()

    def pieces(self) -> Iterator[Piece]:
        """The sound pieces. A damaged one is dropped, and so its work is done again."""
        for path in self._paths():
            if (piece := _checked(path, self._manifest)) is not None:
                yield piece
            else:
                logger.warning("%s is damaged; its work will be done again.", path)
                path.unlink()

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._last_write >= self._interval

    def write(self, number: int, header: dict[str, Any], arrays: Iterable[Records]) -> None:
        """`number` is that of the piece's first unit of work, so writing it twice does no harm."""
        now = time.monotonic()
        line = json.dumps(header | {"seconds": round(now - self._last_write, 3)}).encode() + b"\n"
        with writing_to(self.path):
            if not (self.path / _MANIFEST).exists():
                self.path.mkdir(exist_ok=True)
                self._write(_MANIFEST, [self._manifest], hashed=False)
            parts = (np.ascontiguousarray(array).view(np.uint8).data for array in arrays)
            self._write(f"piece-{number:09d}", chain([line], parts), hashed=True)
        self._last_write = now

    def say_kept(self) -> None:
        if self._manifest and self.bytes_written():
            logger.warning("Finished work is kept in %s. Add --resume to carry on.", self.path)

    def set_aside(self, staging: Staging, reason: str) -> None:
        staging.set_aside_now(self.path.name.removeprefix(Path(staging.prefix).name), reason)

    def remove(self) -> None:
        """Only our own files go, and the folder if that empties it."""
        for path in (*self._paths(), self.path / "partial", self.path / _MANIFEST):
            with suppress(FileNotFoundError, NotADirectoryError):
                path.unlink()
        with suppress(OSError):
            self.path.rmdir()

    def _paths(self) -> list[Path]:
        return sorted(self.path.glob("piece-*"))

    def _write(self, name: str, parts: Iterable[bytes | memoryview], hashed: bool) -> None:
        partial = self.path / "partial"
        digest = hashlib.sha256(self._manifest)
        try:
            with partial.open("wb") as file:
                if hashed:
                    file.write(b" " * len(digest.hexdigest()) + b"\n")
                for part in parts:
                    digest.update(part)
                    file.write(part)
                if hashed:
                    file.seek(0)
                    file.write(digest.hexdigest().encode())
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.path / name)
        finally:
            partial.unlink(missing_ok=True)


def _checked(path: Path, manifest: bytes) -> Piece | None:
    digest = hashlib.sha256(manifest)
    with path.open("rb") as file:
        stated = file.readline(100)
        line = file.readline(_LONGEST_HEADER)
        start = file.tell()
        digest.update(line)
        while block := file.read(_BLOCK):
            digest.update(block)
    is_sound = stated == digest.hexdigest().encode() + b"\n"
    return Piece(path, json.loads(line), start) if is_sound else None
