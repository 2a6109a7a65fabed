"""Tables with a row per sample, joined to the genotypes by id and never by row order."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_epistasis.arrays import Bools, Floats, Ints
from gpu_epistasis.cohort.options import Values
from gpu_epistasis.errors import InputError, examples, quoted
from gpu_epistasis.formats.genotypes.sample_files import pop_type_row
from gpu_epistasis.formats.genotypes.source import Samples
from gpu_epistasis.formats.tables.dialect import header_key, looks_numeric
from gpu_epistasis.formats.tables.table import Column, Table, open_table
from gpu_epistasis.formats.tables.values import MISSING_WORDS, ValueRules, labels, measurements

logger = logging.getLogger(__name__)

_FAMILY_NAMES = ("FID", "ID_1", "family_id", "family")
_ID_NAMES = ("IID", "ID_2", "ID", "sample_id", "sampleid", "sample", "eid", "individual_id")
# Columns of a .psam, .fam or .sample file that describe the pedigree, not the sample.
_PEDIGREE_NAMES = {"pat", "mat", "sid"}


@dataclass(frozen=True)
class Variable:
    """A column's values for every genotyped sample, NaN where missing.

    For text, `levels` lists the labels in sorted order and the values are places in that list.
    """

    name: str
    where: str
    values: Floats
    levels: tuple[str, ...] | None = None

    def take(self, samples: Ints) -> "Variable":
        return Variable(self.name, self.where, self.values[samples], self.levels)


def _bare(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def as_variable(
    column: Column, rows: Ints, samples: int, rules: ValueRules, categorical: bool = False
) -> Variable:
    """Interpret a column whose cells belong to the given sample rows."""
    parsed = labels(column, rules) if categorical else measurements(column, rules)
    levels = None
    values = np.full(samples, np.nan)
    if isinstance(parsed, list):
        levels = tuple(sorted({label for label in parsed if label is not None}))
        spellings = Counter(map(_bare, levels))
        if twins := [level for level in levels if spellings[_bare(level)] > 1]:
            raise InputError(
                f"{column.where()}: the labels {examples(twins)} differ only in letter case, "
                "Unicode form or a full stop. Spell each category one way, or rename them if "
                "they are distinct."
            )
        places: dict[str | None, float] = {level: i for i, level in enumerate(levels)}
        values[rows] = [places.get(label, np.nan) for label in parsed]
    else:
        values[rows] = parsed
    return Variable(column.name, column.where(), values, levels)


class SampleTable:
    """`stem` names the columns of a table without a header: PHENO1, PHENO2 and so on."""

    def __init__(
        self,
        source: Values,
        flag: str,
        samples: Samples,
        id_name: str | None = None,
        names: Iterable[str] = (),
        stem: str = "COLUMN",
    ):
        self._samples = samples
        self._ids = set(samples.ids.tolist())
        self._families = set(samples.families.tolist())
        headers = [id_name] if id_name else [*_ID_NAMES, *_FAMILY_NAMES]
        known = self._ids | self._families
        self.table = open_table(source, [*headers, *names], known, label=flag)
        self._types = pop_type_row(self.table) or []
        self._family_column, self._id_column = self._find_ids(self.table, id_name)
        self._has_header = self.table.header is not None
        if not self._has_header:
            numbered = (f"{stem}{i}" for i in range(1, self.table.width - self._id_column))
            self.table.header = [*["FID", "IID"][1 - self._id_column :], *numbered]

    def value_columns(self) -> list[int]:
        """Columns other than the ids, the pedigree, row numbers and empty padding."""
        columns = []
        for i, name in enumerate(self.table.header or []):
            if i in (self._family_column, self._id_column) or header_key(name) in _PEDIGREE_NAMES:
                continue
            if self._types[i : i + 1] == ["0"]:
                continue
            filled = any(cell for _, cells in self.table.head for cell in cells[i : i + 1])
            if (name and self._has_header) or (filled and i > self._id_column):
                columns.append(i)
        return columns

    def read(self, columns: Sequence[int], rules: ValueRules) -> list[Variable]:
        rows, cells = self._join(columns, repeats_allowed=False)
        # A .sample file marks its categories, which it codes as numbers, with D.
        return [
            as_variable(column, rows, len(self._samples), rules, self._types[i : i + 1] == ["D"])
            for i, column in zip(columns, cells, strict=True)
        ]

    def members(self) -> Bools:
        """Which genotyped samples the table lists."""
        listed = np.zeros(len(self._samples), bool)
        listed[self._join([], repeats_allowed=True)[0]] = True
        return listed

    def _find_ids(self, table: Table, id_name: str | None) -> tuple[int | None, int]:
        if not table.head:
            raise InputError(f"{table.source}: the table has no rows.")
        if table.header is None and self._starts_with_header(table):
            table.promote_header()
        named = table.require(id_name, "--id-name") if id_name else table.find(*_ID_NAMES)
        if named is not None:
            family = table.find(*_FAMILY_NAMES)
            return (None if family == named else family), named
        rows = [cells for _, cells in table.head]
        if table.width > 1 and self._has_two_ids(rows):
            return 0, 1
        if table.header and not any(cells[0] in self._ids for cells in rows):
            raise InputError(
                f"{table.source}: no sample id column among {examples(table.header, 10)}. "
                "Call it IID, or name it with --id-name."
            )
        return None, 0

    def _has_two_ids(self, rows: list[list[str]]) -> bool:
        """Whether rows start with FID and IID, rather than with an IID and a value."""
        keys = set(self._samples.keys())
        pairs = sum(tuple(cells[:2]) in keys for cells in rows)
        firsts, seconds = ({cells[i] for cells in rows if len(cells) > i} for i in (0, 1))
        # A value can equal a numeric id by chance, but not in most rows.
        in_first = len(firsts & self._ids)
        in_second = len(seconds & self._ids)
        return 2 * pairs > in_first or in_second > in_first

    def _starts_with_header(self, table: Table) -> bool:
        first = table.head[0][1]
        if len(table.head) == 1 or any(cell in self._ids for cell in first[:2]):
            return False
        return not any(looks_numeric(c) or (c and c.casefold() in MISSING_WORDS) for c in first)

    def _join(self, columns: Sequence[int], repeats_allowed: bool) -> tuple[Ints, list[Column]]:
        """The sample row of each table row that has one, and those rows' cells."""
        family_column = self._id_column if self._family_column is None else self._family_column
        families, ids, *values = self.table.read([family_column, self._id_column, *columns])
        theirs: Sequence[Hashable] = ids.cells
        ours: Sequence[Hashable] = self._samples.ids.tolist()
        # Where either side has no family ids, individual ids must be enough.
        if self._family_column is not None and {"0"} not in (self._families, set(families.cells)):
            theirs = list(zip(families.cells, ids.cells, strict=True))
            ours = self._samples.keys()
        places = {key: row for row, key in enumerate(ours)}
        shared = {key for row, key in enumerate(ours) if places[key] != row}
        matched: dict[Hashable, int] = {}
        for row, key in enumerate(theirs):
            if key in shared:
                raise InputError(
                    f"{ids.where(row)}: several genotyped samples have the id "
                    f"{quoted(ids.cells[row])}. Add an FID column to tell them apart."
                )
            if key in matched and not repeats_allowed:
                raise InputError(
                    f"{ids.source}: the sample {quoted(ids.cells[row])} is on lines "
                    f"{ids.lines[matched[key]]} and {ids.lines[row]}. Keep one row per sample."
                )
            if key in places:
                matched[key] = row
        self._report_overlap(ids, theirs, ours, matched)
        rows = np.array([places[key] for key in matched], np.int64)
        if len(matched) < len(theirs):
            values = [column.take(matched.values()) for column in values]
        return rows, values

    def _report_overlap(
        self,
        ids: Column,
        theirs: Sequence[Hashable],
        ours: Sequence[Hashable],
        matched: dict[Hashable, int],
    ) -> None:
        strays = [row for row, key in enumerate(theirs) if key not in matched]
        absent = [row for row, key in enumerate(ours) if key not in matched]
        hint = _near_match(
            [ids.cells[row] for row in strays], self._samples.take(np.array(absent, np.int64))
        )
        if not matched:
            raise InputError(
                f"{ids.source}: none of its sample ids is in the genotypes. It has "
                f"{examples(map(_shown, theirs))}; the genotypes have "
                f"{examples(map(_shown, ours))}. {hint or 'Give both the same ids.'}"
            )
        logger.info(
            "%s: %d samples matched; %d rows have no genotypes, %d samples have no row.",
            ids.source,
            len(matched),
            len(strays),
            len(absent),
        )
        if hint:
            text = f"{ids.source}: some ids did not match, and are left out."
            logger.warning(
                "%s %s", text, hint, extra={"anonymous": f"{text} The log has examples."}
            )


def _shown(key: Hashable) -> str:
    return " ".join(key) if isinstance(key, tuple) else str(key)


def _near_match(theirs: Sequence[str], ours: Samples) -> str:
    """A sentence on how unmatched ids would match, or nothing."""
    own = ours.ids.tolist()
    readings: list[tuple[Callable[[str], str], str]] = [
        (str, "The individual ids match but the family ids differ: correct or drop the FIDs."),
        (
            lambda text: text.removesuffix(".0").lstrip("0"),
            "They match after dropping zeros, as a spreadsheet does: save the ids as text.",
        ),
        (str.casefold, "They match but for letter case: spell them alike."),
    ]
    for reading, hint in readings:
        if set(map(reading, theirs)) & set(map(reading, own)):
            return hint
    for whole, parts in ((theirs, own), (own, theirs)):
        if {text.partition("_")[2] for text in whole} & (set(parts) - {""}):
            return "They match after splitting FID_IID at the underscore: write both alike."
    return ""
