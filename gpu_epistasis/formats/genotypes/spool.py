"""Genotypes from a format that can only be read in order, kept in temporary files for later use."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.arrays import Bytes, Ints
from gpu_epistasis.formats.genotypes.source import (
    DEFAULT_HARD_CALLS,
    GenotypeSource,
    hard_calls,
    is_fractional,
    pack_calls,
    select_samples,
)
from gpu_epistasis.formats.row_file import RowFile

_VALUES_AT_ONCE = 2**19


class SpooledSource(GenotypeSource):
    """Calls take two bits in TMPDIR. Only a variant with fractional dosages takes four bytes."""

    def spool(self, rows: Iterable[NDArray[np.float32]], samples: int) -> None:
        self._calls = RowFile.temporary(-(-samples // 4))
        self._dosages = RowFile.temporary(4 * samples)
        block = np.empty((max(1, _VALUES_AT_ONCE // samples), samples), np.float32)
        fractional: list[NDArray[np.bool_]] = []
        filled = written = stored = 0

        def flush() -> None:
            nonlocal filled, written, stored
            values = block[:filled]
            fractional.append(is_fractional(values))
            self._calls.write(written, pack_calls(hard_calls(values, DEFAULT_HARD_CALLS)))
            self._dosages.write(stored, values[fractional[-1]])
            written += filled
            stored += int(fractional[-1].sum())
            filled = 0

        for row in rows:
            block[filled] = row
            filled = filled + 1
            if filled == len(block):
                flush()
        flush()
        flags = np.concatenate(fractional)
        self._dosage_rows = np.where(flags, np.cumsum(flags) - 1, -1)
        self.has_dosages = stored > 0

    def read_packed(self, variants: Ints) -> Bytes:
        return self._calls.read(variants)

    def read_dosages(self, variants: Ints, samples: Ints) -> NDArray[np.float32]:
        rows = self._dosage_rows[variants]
        dosages = np.empty((len(variants), len(samples)), np.float32)
        dosages[rows < 0] = super().read_dosages(variants[rows < 0], samples)
        dosages[rows >= 0] = select_samples(
            self._dosages.read(rows[rows >= 0]).view(np.float32), samples
        )
        return dosages
