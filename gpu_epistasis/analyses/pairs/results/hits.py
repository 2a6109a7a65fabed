"""Collects records in any order and gives them back sorted, within a bound on memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpu_epistasis.analyses.pairs.screening.records import RECORD, joined, ranking
from gpu_epistasis.arrays import Ints, Records
from gpu_epistasis.formats.row_file import RowFile
from gpu_epistasis.resources import spans
from gpu_epistasis.results.columns import NO_P, PValues

_CHUNK = 65_536
# Sorting holds the records twice, and their keys and order.
_BYTES_PER_HELD_RECORD = 2 * RECORD.itemsize + 64


@dataclass(frozen=True)
class SortedRun:
    """Sorted records in a file."""

    file: RowFile
    start: int
    stop: int

    def chunks(self, size: int) -> Iterator[Records]:
        for part in spans(self.stop - self.start, size):
            records = np.empty(part.stop - part.start, RECORD)
            self.file.read_into(self.start + part.start, records.view(np.uint8))
            yield records


def p_key(p: float | None) -> int:
    """The sort key of the last row that a threshold keeps."""
    return NO_P if p is None else int(PValues(np.array([-math.log10(p)])).keys()[0])


class Hits:
    """The order is by printed P, rows without one last, then by input order.

    Only pairs up to `report_p` and among the best `top` are kept. Beyond `memory` bytes, sorted
    runs spill to a nameless file in `folder`.
    """

    def __init__(
        self,
        by_screen: bool,
        report_p: float | None = None,
        top: int | None = None,
        memory: float = math.inf,
        folder: Path | None = None,
    ):
        self.by_screen = by_screen
        self._last_key = p_key(report_p)
        self._top = top
        self._folder = folder
        self._capacity = max(memory / _BYTES_PER_HELD_RECORD, 1)
        self._held: list[Records] = []
        self._held_count = 0
        self._is_sorted = False
        self._spill: RowFile | None = None
        self.runs: list[SortedRun] = []

    def __len__(self) -> int:
        count = self._held_count + sum(run.stop - run.start for run in self.runs)
        return count if self._top is None else min(count, self._top)

    def keys(self, records: Records) -> Ints:
        return PValues(ranking(records, self.by_screen)).keys()

    def wanted(self, records: Records) -> Records:
        """Those that may yet be reported."""
        return records if self._last_key == NO_P else records[self.keys(records) <= self._last_key]

    def add(self, records: Records) -> None:
        records = self.wanted(records)
        self._held.append(records)
        self._held_count = self._held_count + len(records)
        self._is_sorted = False
        if self._held_count > min(self._capacity, 2 * (self._top or math.inf) + _CHUNK):
            self._sort_held()
            if self._held_count > self._capacity / 2:
                self._spill_held()

    def chunks(self) -> Iterator[Records]:
        """The records in order; always at least one chunk, which may be empty."""
        self._sort_held()
        if not self.runs:
            held = self._held[0]
            yield from [held[part] for part in spans(len(held), _CHUNK)] or [held]
            return
        self._spill_held()
        remaining = len(self)
        for records in self._merged():
            yield records[:remaining]
            remaining -= len(records)
            if remaining <= 0:
                return
        if not len(self):
            yield np.empty(0, RECORD)

    def _order(self, records: Records) -> Ints:
        return np.lexsort((_pair_keys(records), self.keys(records)))

    def _sort_held(self) -> None:
        if self._is_sorted:
            return
        records = joined(self._held)
        self._held.clear()
        records = records.take(self._order(records)[: self._top])
        self._held = [records]
        self._held_count = len(records)
        self._is_sorted = True
        if len(records) == self._top:
            self._last_key = min(self._last_key, int(self.keys(records[-1:])[0]))

    def _spill_held(self) -> None:
        if not self._held_count:
            return
        if self._spill is None:
            self._spill = RowFile.temporary(RECORD.itemsize, self._folder)
        start = max((run.stop for run in self.runs if run.file is self._spill), default=0)
        self._spill.write(start, self._held[0])
        self.runs.append(SortedRun(self._spill, start, start + self._held_count))
        self._held = [np.empty(0, RECORD)]
        self._held_count = 0

    def _merged(self) -> Iterator[Records]:
        """Each round emits what sorts no later than the earliest of the runs' last loaded rows."""
        size = max(256, int(min(self._capacity / 2, 4 * _CHUNK) // len(self.runs)))
        readers = [run.chunks(size) for run in self.runs]
        loaded = [np.empty(0, RECORD) for _ in readers]
        while True:
            for i, reader in enumerate(readers):
                if 2 * len(loaded[i]) <= size:
                    loaded[i] = joined([loaded[i], next(reader, loaded[i][:0])])
            keys = [(self.keys(part), _pair_keys(part)) for part in loaded]
            lasts = [(p[-1], pair[-1]) for p, pair in keys if len(p)]
            if not lasts:
                return
            last_p, last_pair = min(lasts)
            cuts = [
                np.sum((p < last_p) | ((p == last_p) & (pair <= last_pair))) for p, pair in keys
            ]
            ready = joined([part[:cut] for part, cut in zip(loaded, cuts, strict=True)])
            loaded = [part[cut:] for part, cut in zip(loaded, cuts, strict=True)]
            yield ready.take(self._order(ready))


def _pair_keys(records: Records) -> Ints:
    keys: Ints = records["first"].astype(np.int64) << 32 | records["second"]
    return keys
