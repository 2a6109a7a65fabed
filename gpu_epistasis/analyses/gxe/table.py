"""The per-variant results, which wait in a temporary file so that memory does not grow."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpu_epistasis.arrays import Floats, Records
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.formats.row_file import RowFile
from gpu_epistasis.resources import spans
from gpu_epistasis.results.columns import Coded, Columns, PValues, ResultColumn

_CHUNK_BYTES = 2**21


class VariantResults:
    """Of some consecutive variants. `layout` is any block of results, for its names and types."""

    def __init__(self, genotypes: Genotypes, layout: Columns, variants: range):
        self.variants = variants
        # A variant's results are stored as a float for each column.
        self.dtype = np.dtype([(name, "<f8") for name in layout])
        self._genotypes = genotypes
        self._layout = {name: column[:0] for name, column in layout.items()}
        self._file = RowFile.temporary(self.dtype.itemsize)

    def as_records(self, columns: Columns) -> Records:
        numbers = np.stack([as_numbers(column) for column in columns.values()], axis=1)
        return numbers.view(self.dtype)[:, 0]

    def store(self, first: int, records: Records) -> None:
        self._file.write(first - self.variants.start, records)

    def records(self) -> Iterator[Records]:
        """At least one array, which may be empty."""
        parts = spans(len(self.variants), _CHUNK_BYTES // self._file.row_bytes)
        for part in parts or [slice(0, 0)]:
            yield self._file.read(np.arange(part.start, part.stop)).view(self.dtype)[:, 0]

    @property
    def names(self) -> list[str]:
        return list(self._layout)

    def numbers(self, names: list[str]) -> Floats:
        """Some columns as [column, variant], with each P as minus log10 P."""
        return np.hstack([np.stack([part[name] for name in names]) for part in self.records()])

    def chunks(self) -> Iterator[Columns]:
        genotypes = self._genotypes
        first = self.variants.start
        for records in self.records():
            part = slice(first, first + len(records))
            first = part.stop
            variants = genotypes.source.variants.take(genotypes.variant_rows[part])
            yield {
                "SNPID": variants.ids,
                "CHR": variants.chromosomes,
                "POS": variants.positions,
                "Non_Effect_Allele": variants.other_alleles,
                "Effect_Allele": variants.effect_alleles,
                "N_Samples": genotypes.called[part],
                "AF": genotypes.frequencies[part],
                **{name: _like(model, records[name]) for name, model in self._layout.items()},
            }


def as_numbers(column: ResultColumn) -> Floats:
    if isinstance(column, PValues):
        return column.log10p
    return np.asarray(column.codes if isinstance(column, Coded) else column, np.float64)


def _like(model: ResultColumn, values: Floats) -> ResultColumn:
    if isinstance(model, PValues):
        return PValues(values)
    if isinstance(model, Coded):
        return replace(model, codes=values.astype(np.int64))
    return values.astype(model.dtype)
