"""A study: its table under our column names, and the run record that was written with it."""

import logging
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa
import pyarrow.compute as pc

from gpu_epistasis.analyses.meta.mapping import Rename, read_renames
from gpu_epistasis.cohort.options import TableSource
from gpu_epistasis.errors import InputError, examples, nearest_name, quoted
from gpu_epistasis.formats.tables.bulk_columns import Kind, read_columns
from gpu_epistasis.formats.tables.dialect import header_key
from gpu_epistasis.formats.tables.table import open_table
from gpu_epistasis.formats.tables.values import MISSING_WORDS, ValueRules
from gpu_epistasis.options import Names, is_path, split_names
from gpu_epistasis.results.records.file import read_record
from gpu_epistasis.results.records.sources import SourceRecord

logger = logging.getLogger(__name__)

_HEADER_MARKS = ("SNPID", "Effect_Allele", "Beta_G", "SNP1", "SNP2")
_RESULT_FILE = re.compile(r"(.+)(\.(?:gxe|pairs|meta)\.)(?:tsv|tsv\.gz|parquet)", re.DOTALL)
# C++ and R print a failed fit's estimates like this.
_INFINITE = ("inf", "-inf")


class Study:
    def __init__(self, number: int, source: TableSource, renames: list[Rename], rules: ValueRules):
        renames = [rename for rename in renames if rename.study in (None, number)]
        marks = [*_HEADER_MARKS, *(rename.theirs for rename in renames)]
        self._table = open_table(source, marks, label=f"study {number + 1}")
        self.source = source
        self.name = self._table.source
        self._rules = rules
        if self._table.header is None:
            raise InputError(
                f"{self.name}: no header row with SNPID or SNP1 was found. For another "
                "program's table, give its column names with --columns."
            )
        self.renames: list[Rename] = []
        self._renamed: dict[str, int] = {}
        # A line for this study overrules a line for all.
        for rename in sorted(renames, key=lambda rename: rename.study is None):
            self._rename(rename)
        self.record_path = _record_path(source)
        self.record = self._read_record()

    def _rename(self, rename: Rename) -> None:
        if rename.study is not None:
            self._table.require(rename.theirs, "--columns")
        column = self._table.find(rename.theirs)
        key = header_key(rename.ours)
        rivals = [other for other in self.renames if header_key(other.ours) == key]
        if column is None or any(other.study != rename.study for other in rivals):
            return
        if self._renamed.setdefault(key, column) != column:
            raise InputError(
                f"{rename.where}: both {quoted(rivals[0].theirs)} and {quoted(rename.theirs)} "
                f"would be {quoted(rename.ours)} in {self.name}. Say in a FILE column which "
                "study each line is for."
            )
        self.renames.append(rename)

    @property
    def names(self) -> list[str]:
        """The columns, under our names where --columns gives some."""
        own = enumerate(self._table.header or [])
        kept = [n for i, n in own if i not in self._renamed.values()]
        ours = dict.fromkeys(rename.ours for rename in self.renames)
        return [*ours, *(name for name in kept if header_key(name) not in self._renamed)]

    def _find(self, name: str) -> int | None:
        if header_key(name) in self._renamed:
            return self._renamed[header_key(name)]
        column = self._table.find(name)
        return None if column in self._renamed.values() else column

    def has(self, name: str) -> bool:
        return self._find(name) is not None

    def require(self, *names: str, mend: str = "") -> str:
        """The first of the names that is a column."""
        for name in filter(self.has, names):
            return name
        mend = mend or "If it has another name, give that with --columns."
        raise InputError(
            f"{self.name}: no column {quoted(names[0], 100)}. Its columns are "
            f"{examples(self.names, 30)}.{nearest_name(names[0], self.names)} {mend}"
        )

    def read(self, kinds: Mapping[str, Kind], threads: int) -> dict[str, Any]:
        """Those of the columns that the study has. A table can be read once."""
        found = {name: column for name in kinds if (column := self._find(name)) is not None}
        wanted: dict[int, Kind] = {}
        for name, column in found.items():
            if wanted.setdefault(column, kinds[name]) != kinds[name]:
                raise InputError(
                    f"{self.name}: --columns uses {quoted(self._table.name(column))} for "
                    f"{name} and for another kind of value."
                )
        rsid = self._find("RSID") if "SNPID" in found and self._lacks_ids(found["SNPID"]) else None
        if rsid is not None:
            wanted.setdefault(rsid, "text")
        columns = read_columns(self._table, self.source, wanted, self._rules, threads)
        if rsid is not None:
            logger.info("%s: RSID stands in wherever SNPID is missing.", self.name)
            own = columns[found["SNPID"]]
            is_missing = pc.is_in(pc.ascii_lower(own), pa.array(MISSING_WORDS, own.type))
            columns[found["SNPID"]] = pc.if_else(is_missing, columns[rsid], own)
        return {name: columns[column] for name, column in found.items()}

    def _lacks_ids(self, column: int) -> bool:
        """As in GEM's results for a BGEN file from plink2, which has only RSIDs."""
        cells = (cell for _, row in self._table.head for cell in row[column : column + 1])
        return any(cell.casefold() in MISSING_WORDS for cell in cells)

    def _read_record(self) -> SourceRecord:
        """Empty without a record, or where another command has since used the prefix."""
        empty = SourceRecord(outputs=[])
        if self.record_path is None:
            return empty
        record = read_record(self.record_path, SourceRecord)
        own = _RESULT_FILE.fullmatch(self.name)
        outputs = [_RESULT_FILE.fullmatch(name) for name in record.outputs]
        written = own and any(match and match[2] == own[2] for match in outputs)
        # gxe --from copies the coding of the scan that it read.
        read = {(Path(path).name, facts.bytes) for path, facts in record.inputs.items()}
        retested = (Path(self.name).name, Path(self.name).stat().st_size) in read
        return record if written or (retested and record.command == "gxe") else empty


def _record_path(source: TableSource) -> Path | None:
    match = _RESULT_FILE.fullmatch(os.fspath(source)) if is_path(source) else None
    return path if match and (path := Path(f"{match[1]}.run.json")).is_file() else None


def open_studies(
    sources: Sequence[TableSource],
    columns: TableSource | None,
    missing: Names | None,
    decimal: Literal["point", "comma"] | None,
) -> list[Study]:
    renames = read_renames(columns, sources)
    rules = ValueRules((*_INFINITE, *split_names(missing)), decimal)
    studies = [Study(n, source, renames, rules) for n, source in enumerate(sources)]
    for rename in renames:
        if not any(rename in study.renames for study in studies):
            raise InputError(
                f"{rename.where}: this line applies to no study. Is {quoted(rename.theirs)} "
                "spelled as in the table?"
            )
    return studies


def require_agreement(
    studies: Sequence[Study], values: Sequence[Any], what: str, mend: str
) -> Any | None:
    """The value that all studies share, among those where it is known (not None)."""
    known = [(s, value) for s, value in zip(studies, values, strict=True) if value is not None]
    for study, value in known[1:]:
        if value != known[0][1]:
            raise InputError(
                f"The studies differ in {what}: {known[0][0].name} has {_shown(known[0][1])}, "
                f"but {study.name} has {_shown(value)}. {mend}"
            )
    return known[0][1] if known else None


def _shown(value: Any) -> str:
    return examples(map(str, value), 10) if isinstance(value, list | tuple) else quoted(str(value))
