"""A column of a table as numbers or categories, for every genotyped sample."""

import logging
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.errors import InputError, examples
from gpu_epistasis.formats.tables.dialect import looks_numeric
from gpu_epistasis.formats.tables.missing_codes import categories, measurements
from gpu_epistasis.formats.tables.table import Column
from gpu_epistasis.formats.tables.values import ValueRules

logger = logging.getLogger(__name__)

_FEW_CODES = 20


@dataclass(frozen=True)
class Variable:
    """A column's values for every genotyped sample, NaN where missing.

    For categories the values are places in `levels`, which lists the labels: in the order of a
    pandas categorical, or else sorted.
    """

    name: str
    where: str
    values: Floats
    levels: tuple[str, ...] | None = None

    def take(self, samples: Ints) -> "Variable":
        return Variable(self.name, self.where, self.values[samples], self.levels)


def is_categorical(column: Column, is_trait: bool = False) -> bool:
    """Whether a pandas column declares categories that its text would not show.

    Two numbers make the same model either way, and a trait's numbers are its coding.
    """
    declared = column.type.categories
    if all(map(looks_numeric, declared)) and (is_trait or len(declared) <= 2):
        return False
    return column.type.kind == "category"


def as_variable(
    column: Column, rows: Ints, samples: int, rules: ValueRules, categorical: bool = False
) -> Variable:
    """Interpret a column whose cells belong to the given sample rows."""
    parsed = categories(column, rules) if categorical else measurements(column, rules)
    levels = None
    values = np.full(samples, np.nan)
    if isinstance(parsed, list):
        levels = _levels(column, {label for label in parsed if label is not None})
        places: dict[str | None, float] = {level: i for i, level in enumerate(levels)}
        values[rows] = [places.get(label, np.nan) for label in parsed]
    else:
        values[rows] = parsed
        _warn_of_codes_as_text(column, parsed)
    return Variable(column.name, column.where(), values, levels)


def _levels(column: Column, present: set[str]) -> tuple[str, ...]:
    declared = dict.fromkeys(label for label in column.type.categories if label in present)
    levels = tuple(declared or sorted(present))
    spellings = Counter(map(_bare, levels))
    if twins := [level for level in levels if spellings[_bare(level)] > 1]:
        raise InputError(
            f"{column.where()}: the labels {examples(twins)} differ only in letter case, "
            "Unicode form or a full stop. Spell each category one way, or rename them if "
            "they are distinct."
        )
    return levels


def _bare(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def _warn_of_codes_as_text(column: Column, values: Floats) -> None:
    """Strings of digits may be site codes, or numbers from a file that was read as text."""
    if column.type.kind != "text":
        return
    distinct = np.unique(values[~np.isnan(values)])
    if 2 < len(distinct) <= _FEW_CODES and (distinct == np.rint(distinct)).all():
        logger.warning(
            "%s holds strings of digits, which are taken as numbers. If they are codes, pass the "
            'column as .astype("category").',
            column.where(),
        )
