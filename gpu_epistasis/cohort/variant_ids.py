"""Finds variants by id, for the options that take lists of them."""

import logging
from collections.abc import Iterable
from typing import Self

import numpy as np

from gpu_epistasis.arrays import Bools, Ints, Strings
from gpu_epistasis.cohort.options import TableSources
from gpu_epistasis.errors import InputError, examples, quoted
from gpu_epistasis.formats.genotypes.source import GenotypeSource
from gpu_epistasis.formats.tables.dialect import split_words
from gpu_epistasis.formats.tables.table import Table, open_table
from gpu_epistasis.options import as_list

logger = logging.getLogger(__name__)

NOT_FOUND = -1
_AMBIGUOUS = -2
_ID_NAMES = ("SNP", "ID", "SNPID", "rsid", "variant", "variant_id", "marker", "MarkerName")


class VariantIndex:
    def __init__(self, ids: Strings):
        self._ids = ids
        self.rows: dict[str, int] = {}
        for row, name in enumerate(ids.tolist()):
            self.rows[name] = _AMBIGUOUS if name in self.rows else row

    @classmethod
    def of(cls, source: GenotypeSource) -> Self:
        index = cls(source.variants.ids)
        if source.file_ids is not None:
            index.rows["."] = _AMBIGUOUS
        return index

    def find(self, names: Iterable[str], source: str, may_be_none: bool = False) -> Ints:
        """Each id's row, or NOT_FOUND. An id that cannot single out a variant is an error."""
        names = list(names)
        rows = np.array([self.rows.get(name, NOT_FOUND) for name in names], np.int64)
        for name, row in zip(names, rows.tolist(), strict=True):
            if row == _AMBIGUOUS or (name == "." and row != NOT_FOUND):
                raise InputError(
                    f"{source}: the id {quoted(name)} does not single out one variant. Give the "
                    "variants unique ids, for example with plink2 --set-all-var-ids."
                )
        if (rows == NOT_FOUND).all() and not may_be_none:
            raise InputError(self.none_found(names, source))
        return rows

    def none_found(self, names: Iterable[str], source: str) -> str:
        return (
            f"{source}: none of its variant ids is in the genotypes. It has "
            f"{examples(names) or 'none'}; the genotypes have {examples(self._ids[:4].tolist())}."
        )

    def members(self, sources: TableSources, flag: str, may_be_none: bool = False) -> Bools:
        """Which variants any of the lists names."""
        listed = np.zeros(len(self._ids), bool)
        messages = []
        for source in as_list(sources):
            table = open_table(source, _ID_NAMES, self.rows, flag, may_be_empty=may_be_none)
            names = self._listed_ids(table)
            rows = self.find(names, table.source, may_be_none=True)
            listed[rows[rows != NOT_FOUND]] = True
            unknown = [name for name, row in zip(names, rows, strict=True) if row == NOT_FOUND]
            logger.info("%s %s: %d variants found.", flag, table.source, len(rows) - len(unknown))
            if len(unknown) == len(names) and (names or not may_be_none):
                messages.append(self.none_found(names, table.source))
            elif unknown:
                counted = f"{len(unknown)} ids are not in the genotypes"
                messages.append(f"{table.source}: {counted}: {examples(unknown)}.")
        if not (listed.any() or may_be_none):
            raise InputError(messages[0])
        for message in messages:
            logger.warning("%s", message)
        return listed

    def _listed_ids(self, table: Table) -> list[str]:
        """A table's id column if it has one, or else every word in it."""
        column = table.find(*_ID_NAMES) if table.width > 1 else None
        if column is None or not table.head:
            words = split_words((cell for _, cells in table.rows() for cell in cells), self.rows)
        else:
            words = list(table.read([column])[0].cells)
        return list(dict.fromkeys(words))
