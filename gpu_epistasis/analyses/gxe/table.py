"""The per-variant results, which wait in a temporary file so that memory does not grow."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpu_epistasis.arrays import Floats
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.formats.row_file import RowFile
from gpu_epistasis.resources import spans
from gpu_epistasis.results.columns import Coded, Columns, PValues, ResultColumn

_CHUNK_BYTES = 2**21


class VariantResults:
    """`layout` is any block of results: it gives the columns' names and types."""

    def __init__(self, genotypes: Genotypes, layout: Columns):
        self._genotypes = genotypes
        self._layout = {name: column[:0] for name, column in layout.items()}
        self._file = RowFile.temporary(8 * len(layout))

    def store(self, first: int, columns: Columns) -> None:
        self._file.write(first, np.stack([as_numbers(c) for c in columns.values()], axis=1))

    @property
    def names(self) -> list[str]:
        return list(self._layout)

    def numbers(self, names: list[str]) -> Floats:
        """Some columns as [column, variant], with each P as minus log10 P."""
        places = [self.names.index(name) for name in names]
        return np.hstack([self._read(part)[places] for part in self._parts()])

    def _parts(self) -> list[slice]:
        return spans(len(self._genotypes.variant_rows), _CHUNK_BYTES // self._file.row_bytes)

    def _read(self, part: slice) -> Floats:
        return self._file.read(np.arange(part.start, part.stop)).view(np.float64).T

    def chunks(self) -> Iterator[Columns]:
        genotypes = self._genotypes
        for part in self._parts():
            variants = genotypes.source.variants.take(genotypes.variant_rows[part])
            numbers = self._read(part)
            yield {
                "SNPID": variants.ids,
                "CHR": variants.chromosomes,
                "POS": variants.positions,
                "Non_Effect_Allele": variants.other_alleles,
                "Effect_Allele": variants.effect_alleles,
                "N_Samples": genotypes.called[part],
                "AF": genotypes.frequencies[part],
                **{
                    name: _like(model, values)
                    for (name, model), values in zip(self._layout.items(), numbers, strict=True)
                },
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
