"""Finished tiles on disk, so that a killed scan can carry on.

OUT.checkpoint/ holds manifest.json, which names the scan and its tile shape, and numbered pieces.
A piece is a SHA-256 line, a JSON line (tiles, counts, seconds and lengths), its pair records and
its summary entries. The hash covers the manifest too, so a piece fits no other scan.
"""

import hashlib
import json
import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from gpu_epistasis.analyses import checkpoints
from gpu_epistasis.analyses.pairs.execution.identity import comparable
from gpu_epistasis.analyses.pairs.screening.judge import Findings
from gpu_epistasis.analyses.pairs.screening.records import RECORD
from gpu_epistasis.analyses.pairs.screening.summary import SUMMARY
from gpu_epistasis.errors import InputError

logger = logging.getLogger(__name__)

# Version 1 has the same layout, but no P under separation, and counts cells that cannot occur.
FORMAT_VERSION = 2
_MANIFEST = "manifest.json"
_LARGEST_PIECE = 8 * 2**20

Renewal: TypeAlias = Callable[[Findings], Findings | None]


class Checkpoint:
    """Nothing is written until the first interval has passed, so short scans pay nothing."""

    def __init__(self, folder: Path, interval: float):
        self.folder = folder
        self._interval = interval
        self._manifest = b""
        self._renew: Renewal | None = None
        self._waiting: list[Findings] = []
        self._last_write = time.monotonic()

    def bytes_written(self) -> int:
        return sum(path.stat().st_size for path in self._pieces())

    def require_expendable(self) -> None:
        seconds = 0.0
        for path in self._pieces():
            with suppress(OSError, ValueError, KeyError, TypeError), path.open("rb") as file:
                file.readline(100)
                seconds += json.loads(file.readline(2**24))["seconds"]
        checkpoints.require_expendable(self.folder, seconds, "scan")

    def start(
        self, identity: dict[str, Any], shape: tuple[int, int], renew: Renewal
    ) -> tuple[int, int]:
        """Adopt an existing checkpoint of the same scan; its tile shape then holds.

        `renew` brings the findings of version 1 up to date, or gives None if it cannot.
        """
        manifest = {"format_version": FORMAT_VERSION, "identity": identity, "tile_shape": shape}
        self._manifest = json.dumps(manifest, indent=1).encode()
        self._last_write = time.monotonic()
        path = self.folder / _MANIFEST
        try:
            text = path.read_bytes()
            found = json.loads(text)
            if found["format_version"] > FORMAT_VERSION:
                raise InputError(f"{self.folder} is from a newer gpu-epistasis. Use that version.")
            before = comparable(found["identity"])
            height, width = (max(int(extent), 1) for extent in found["tile_shape"])
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            if path.exists() or self._pieces():
                logger.warning("%s is damaged or missing, so the scan starts afresh.", path)
            self.remove()
            return shape
        now = comparable(json.loads(self._manifest)["identity"])
        checkpoints.require_unchanged(self.folder, before, now)
        self._manifest = text
        if found["format_version"] == 1:
            self._renew = renew
            logger.info(
                "%s is from an earlier release. Its pairs under separation are fitted again, to "
                "give them a P.",
                self.folder,
            )
        return height, width

    def finished(self) -> Iterator[Findings]:
        """The sound pieces. A damaged one is dropped, and so its tiles are done again."""
        seen: set[int] = set()
        for path in self._pieces():
            stated, _, body = path.read_bytes().partition(b"\n")
            if stated != self._digest(body):
                logger.warning("%s is damaged; its tiles will be done again.", path)
                path.unlink()
                continue
            line, _, data = body.partition(b"\n")
            header = json.loads(line)
            records = np.frombuffer(data, RECORD, header["records"])
            summary = np.frombuffer(data, SUMMARY, offset=records.nbytes)
            if not seen.isdisjoint(header["tiles"]):
                continue
            stored = Findings(records, Counter(header["counts"]), summary, tuple(header["tiles"]))
            findings = stored if self._renew is None else self._renew(stored)
            if findings is None:
                logger.info("%s lacks its pairs under separation; its tiles are done again.", path)
                path.unlink()
                continue
            seen.update(findings.tiles)
            yield findings

    def add(self, findings: Findings) -> None:
        self._waiting.append(findings)
        size = sum(part.records.nbytes + part.summary.nbytes for part in self._waiting)
        if size > _LARGEST_PIECE or time.monotonic() - self._last_write >= self._interval:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        findings = Findings.join(self._waiting)
        now = time.monotonic()
        header = {
            "tiles": findings.tiles,
            "counts": findings.counts,
            "seconds": round(now - self._last_write, 3),
            "records": len(findings.records),
        }
        arrays = (findings.records, findings.summary)
        body = [
            memoryview(json.dumps(header).encode() + b"\n"),
            *(a.view(np.uint8).data for a in arrays),
        ]
        if not (self.folder / _MANIFEST).exists():
            self.folder.mkdir(exist_ok=True)
            self._write(_MANIFEST, self._manifest)
        # Named by its first tile, so that writing it twice does no harm.
        self._write(f"piece-{findings.tiles[0]:09d}", self._digest(*body) + b"\n", *body)
        self._waiting = []
        self._last_write = now

    def keep(self) -> None:
        """After a failure or an interruption: keep what is finished, if the disk allows."""
        with suppress(OSError):
            self.flush()
        if self._manifest and self.bytes_written():
            logger.warning("Finished work is kept in %s. Add --resume to carry on.", self.folder)

    def remove(self) -> None:
        """Only our own files go, and the folder if that empties it."""
        for path in (*self._pieces(), self.folder / _MANIFEST, self.folder / "partial"):
            with suppress(FileNotFoundError, NotADirectoryError):
                path.unlink()
        with suppress(OSError):
            self.folder.rmdir()

    def _pieces(self) -> list[Path]:
        return sorted(self.folder.glob("piece-*"))

    def _digest(self, *body: bytes | memoryview) -> bytes:
        digest = hashlib.sha256(self._manifest)
        for part in body:
            digest.update(part)
        return digest.hexdigest().encode()

    def _write(self, name: str, *parts: bytes | memoryview) -> None:
        partial = self.folder / "partial"
        try:
            with partial.open("wb") as file:
                file.writelines(parts)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.folder / name)
        finally:
            partial.unlink(missing_ok=True)
