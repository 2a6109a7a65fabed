"""Finds variants by id, for the options that take lists of them."""

import logging
from collections.abc import Iterable

import numpy as np

from gpu_epistasis.arrays import Bools, Ints, Strings
from gpu_epistasis.cohort.options import TableSource
from gpu_epistasis.errors import InputError, examples, quoted
from gpu_epistasis.formats.tables.table import open_table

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

    def find(self, names: Iterable[str], source: str) -> Ints:
        """Each id's row, or NOT_FOUND. An id that cannot single out a variant is an error."""
        names = list(names)
        rows = np.array([self.rows.get(name, NOT_FOUND) for name in names], np.int64)
        for name, row in zip(names, rows.tolist(), strict=True):
            if row == _AMBIGUOUS or (name == "." and row != NOT_FOUND):
                raise InputError(
                    f"{source}: the id {quoted(name)} does not single out one variant. Give the "
                    "variants unique ids, for example with plink2 --set-all-var-ids."
                )
        if (rows == NOT_FOUND).all():
            raise InputError(
                f"{source}: none of its variant ids is in the genotypes. It has "
                f"{examples(names)}; the genotypes have {examples(self._ids[:4].tolist())}."
            )
        return rows

    def members(self, source: TableSource, flag: str) -> Bools:
        """Which variants a list names: its id column if it has one, or else every word in it."""
        table = open_table(source, _ID_NAMES, self.rows, label=flag)
        column = table.find(*_ID_NAMES) if table.width > 1 else None
        if column is None:
            cells = (cell for _, cells in table.rows() for cell in cells)
            words = [w for cell in cells for w in ([cell] if cell in self.rows else cell.split())]
        else:
            words = list(table.read([column])[0].cells)
        names = list(dict.fromkeys(words))
        rows = self.find(names, table.source)
        unknown = [name for name, row in zip(names, rows, strict=True) if row == NOT_FOUND]
        logger.info("%s %s: %d variants found.", flag, table.source, len(rows) - len(unknown))
        if unknown:
            logger.warning(
                "%s: %d ids are not in the genotypes: %s.",
                table.source,
                len(unknown),
                examples(unknown),
            )
        listed = np.zeros(len(self._ids), bool)
        listed[rows[rows != NOT_FOUND]] = True
        return listed
