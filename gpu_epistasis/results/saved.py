"""Reads back what a run wrote: its run.json, and chosen columns of its tables.

The tables are read strictly as columns.py writes them, without quoting, so any id is itself.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.errors import InputError
from gpu_epistasis.formats.tables.values import TINY_P, exact_log10p
from gpu_epistasis.formats.text import numbered_lines, open_binary
from gpu_epistasis.options import PathLike
from gpu_epistasis.results.records.base import RunRecord
from gpu_epistasis.results.records.file import SUFFIX, read_record

R = TypeVar("R", bound=RunRecord, covariant=True)

_TABLE_FORMATS = ("tsv", "tsv.gz", "parquet")
_MEND = "Restore the file as it was written, or run the analysis again."


@dataclass(frozen=True)
class SavedTable:
    """Text is kept in Arrow's compact form until some rows of it are wanted."""

    columns: Any
    source: object = "a result table"

    def __len__(self) -> int:
        return int(self.columns.num_rows)

    def numbers(self, name: str) -> Floats:
        values: Floats = self.columns[name].cast(pa.float64()).to_numpy()
        return values

    def texts(self, name: str, rows: Ints | None = None) -> list[str]:
        cells = self.columns[name] if rows is None else self.columns[name].take(rows)
        return ["NA" if cell is None else str(cell) for cell in cells.to_pylist()]

    def codes(self, name: str) -> tuple[list[str], Ints]:
        """A column's distinct texts, and each row's place among them."""
        cells = self.columns[name]
        if cells.null_count:
            cells = cells.fill_null("NA")
        labels = pc.unique(cells)
        return labels.to_pylist(), pc.index_in(cells, labels).to_numpy()

    def log10p(self, name: str) -> Floats:
        """Minus log10 of a column of P-values that was read as text, and so may pass 1e-308."""
        cells = self.columns[name]
        is_text = not pa.types.is_floating(cells.type)
        if is_text:
            cells = pc.if_else(pc.equal(cells, "NA"), None, cells)
        try:
            values: Floats = cells.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid as error:
            raise _not_whole(self.source, error) from None
        tiny = np.flatnonzero((values < TINY_P) & is_text)
        return exact_log10p(values, dict(zip(tiny.tolist(), self.texts(name, tiny), strict=True)))

    def rows(self, names: Sequence[str], rows: Ints) -> list[list[str]]:
        return [list(row) for row in zip(*(self.texts(n, rows) for n in names), strict=True)]


def read_table(
    path: Path, texts: Sequence[str], numbers: Sequence[str] = (), rows: int | None = None
) -> SavedTable:
    """The named columns, of the whole table or of its first `rows` rows."""
    open_binary(path).close()
    types = dict.fromkeys(texts, pa.string()) | dict.fromkeys(numbers, pa.float64())
    try:
        if path.suffix == ".parquet":
            file = pq.ParquetFile(path, pre_buffer=False)
            schema = pa.schema([file.schema_arrow.field(name) for name in types])
            batches = file.iter_batches(columns=list(types))
        else:
            batches = csv.open_csv(
                path,
                csv.ReadOptions(block_size=2**22),
                csv.ParseOptions(delimiter="\t", quote_char=False),
                csv.ConvertOptions(
                    include_columns=list(types), column_types=types, null_values=["NA"]
                ),
            )
            schema = batches.schema
        kept = []
        count = 0
        for batch in batches:
            kept.append(batch)
            if rows is not None and (count := count + len(batch)) >= rows:
                break
        return SavedTable(pa.Table.from_batches(kept, schema).slice(0, rows).combine_chunks(), path)
    except (pa.ArrowException, KeyError, OSError) as error:
        raise _not_whole(path, error) from None


def _not_whole(source: object, error: Exception) -> InputError:
    return InputError(f"{source}: this is not a whole result table ({str(error)[:200]!a}). {_MEND}")


def saved_record_path(prefix: PathLike) -> Path:
    """The run.json of a run that is named by its prefix, or by that file."""
    path = Path(str(prefix).removesuffix(SUFFIX) + SUFFIX)
    if not path.is_file():
        raise InputError(f"{path}: no such file. Give the --out prefix of a finished run.")
    return path


class SavedRun(Generic[R]):
    """A run's files. They may have been moved or renamed together."""

    def __init__(self, prefix: PathLike, kinds: Mapping[str, type[R]]):
        """`kinds` has the record's type for each command that the caller can use."""
        self.record_path = saved_record_path(prefix)
        self.prefix = str(prefix).removesuffix(SUFFIX)
        self.record = read_record(self.record_path, kinds)

    def damaged(self, cause: str) -> InputError:
        return InputError(f"{self.record_path} or one of its tables is damaged ({cause}). {_MEND}")

    def path(self, name: str) -> Path | None:
        """The run's own table of that name: an earlier run may have left another."""
        for suffix in (f".{name}.{format}" for format in _TABLE_FORMATS):
            if any(output.endswith(suffix) for output in self.record.outputs):
                path = Path(self.prefix + suffix)
                packed = Path(f"{path}.gz")
                return packed if packed.exists() and not path.exists() else path
        return None

    def suffixes(self) -> list[str]:
        """Of the files that the run wrote."""
        outputs = self.record.outputs
        stem = next((name.removesuffix(SUFFIX) for name in outputs if name.endswith(SUFFIX)), "")
        suffixes = [name.removeprefix(stem) for name in outputs]
        return [suffix for suffix in suffixes if re.fullmatch(r"(\.\w+)+", suffix)]

    def column_names(self, name: str) -> list[str]:
        """Of a tab-separated table."""
        if (path := self.path(name)) is None:
            raise self.damaged(f"it lists no {name} table")
        for _, line in numbered_lines(path):
            return line.rstrip("\r\n").split("\t")
        raise self.damaged(f"its {name} table is empty")

    def table(
        self,
        name: str,
        texts: Sequence[str],
        numbers: Sequence[str] = (),
        *,
        expected: int | None = None,
        rows: int | None = None,
    ) -> SavedTable:
        """`expected` is the number of rows that the record says the table has."""
        if (path := self.path(name)) is None:
            raise self.damaged(f"it lists no {name} table")
        table = read_table(path, texts, numbers, rows)
        if expected is not None and len(table) != expected:
            raise InputError(
                f"{path} has {len(table):,} rows, but its run wrote {expected:,}. {_MEND}"
            )
        return table
