"""Whole columns of a table with millions of rows.

`formats.table` and `formats.values` define how a table reads. Arrow's parser takes over only for a
file so plain that the two must agree, and hands the whole file back at the first doubt.
"""

import gzip
import logging
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from gpu_epistasis.arrays import Floats
from gpu_epistasis.errors import InputError
from gpu_epistasis.formats import limits
from gpu_epistasis.formats.tables import values
from gpu_epistasis.formats.tables.dialect import WHITESPACE, split_cells
from gpu_epistasis.formats.tables.table import Column, Table
from gpu_epistasis.formats.text import open_binary, unpacked
from gpu_epistasis.options import is_path
from gpu_epistasis.resources import thread_map

logger = logging.getLogger(__name__)

# Text becomes an Arrow array of large strings; the others become floats, with NaN for missing.
Kind: TypeAlias = Literal["text", "number", "whole"]

BLOCK_BYTES = 4 * 2**20
_ROWS_AT_ONCE = 50_000
_PLAIN = bytes(set(range(0x21, 0x7F)) - set(b'"#')) + b"\n"
_COMMENT = re.compile(rb"^#(?!N/A)[ -~]*\n", re.MULTILINE)
# Digits, pandas' 12.0 or R's 1.2e+07, but nothing that may hold a thousands separator.
_WHOLE = r"^(-?[0-9]{1,15}(\.0)?|[0-9](\.[0-9]+)?e\+[0-9]{1,2})$"


class NotPlainError(Exception):
    """The file needs the general reader."""


def read_columns(
    table: Table, source: object, kinds: Mapping[int, Kind], rules: values.ValueRules, threads: int
) -> dict[int, Any]:
    """The chosen columns of `table`, which was opened from `source` and has a header."""
    if not table.head:
        raise InputError(f"{table.source}: the table has a header but no rows.")
    try:
        return read_plain(table, source, kinds, rules, threads)
    except NotPlainError as reason:
        logger.debug("%s is read line by line: %s.", table.source, reason)
    return read_general(table, kinds, rules)


def read_general(
    table: Table, kinds: Mapping[int, Kind], rules: values.ValueRules
) -> dict[int, Any]:
    parts = [
        [_convert(column, kind, rules) for column, kind in zip(chunk, kinds.values(), strict=True)]
        for chunk in table.chunks(list(kinds), _ROWS_AT_ONCE)
    ]
    if not parts:
        raise InputError(f"{table.source}: the table has a header but no rows.")
    return _joined(parts, kinds)


def _convert(column: Column, kind: Kind, rules: values.ValueRules) -> Any:
    if kind == "text":
        return pa.array(column.cells, pa.large_string())
    if kind == "number":
        return values.numbers(column, rules)
    present = [row for row, cell in enumerate(values.labels(column, rules)) if cell is not None]
    numbers = np.full(len(column.cells), np.nan)
    numbers[present] = values.whole_numbers(column.take(present), rules)
    return numbers


def _joined(parts: list[list[Any]], kinds: Mapping[int, Kind]) -> dict[int, Any]:
    columns = {}
    for column, kind in kinds.items():
        pieces = [part.pop(0) for part in parts]
        columns[column] = pa.concat_arrays(pieces) if kind == "text" else np.concatenate(pieces)
    return columns


def read_plain(
    table: Table, source: object, kinds: Mapping[int, Kind], rules: values.ValueRules, threads: int
) -> dict[int, Any]:
    """What `read_general` would give, or NotPlainError. It leaves `table` unread."""
    if not is_path(source) or not Path(source).is_file() or str(source).endswith(".parquet"):
        raise NotPlainError("it is not a text file on disk")
    if table.separator == ";" or rules.decimal == "comma":
        raise NotPlainError("it may have decimal commas")
    parser = _BlockParser(table, kinds, rules)
    try:
        parsed = thread_map(parser, _blocks(Path(source), table.head[0][0]), threads)
        parts = [part for part in parsed if part]
    except (pa.ArrowInvalid, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise NotPlainError(ascii(str(error)[:200])) from None
    if not 0 < sum(len(part[0]) for part in parts) < limits.MAX_TABLE_ROWS:
        raise NotPlainError("it has no rows, or too many")
    return _joined(parts, kinds)


def _blocks(path: Path, first_line: int) -> Iterator[bytes]:
    """Runs of whole lines, from the line of that number on."""
    with ExitStack() as stack:
        file = stack.enter_context(unpacked(stack.enter_context(open_binary(path))))
        for _ in range(first_line - 1):
            line = file.readline(limits.MAX_TABLE_LINE)
            if not line.endswith(b"\n") or b"\r" in line[:-2] or b"\0" in line:
                raise NotPlainError("its lines do not end in line feeds")
        while block := file.read(BLOCK_BYTES):
            rest = file.readline(limits.MAX_TABLE_LINE // 2)
            if len(rest) == limits.MAX_TABLE_LINE // 2:
                raise NotPlainError("it is near a size limit")
            yield b"".join((b"\n", block, rest, b"" if (rest or block).endswith(b"\n") else b"\n"))


class _BlockParser:
    """Turns lines, with a line feed before the first and after the last, into columns."""

    def __init__(self, table: Table, kinds: Mapping[int, Kind], rules: values.ValueRules):
        self._kinds = kinds
        self._separator = table.separator
        # Files joined with cat repeat their header.
        header = table.separator.join(table.header or [])
        is_same = split_cells(header, table.separator) == table.header
        self._repeat = f"\n{header}\n".encode() if is_same and header.isascii() else None
        words = values.MISSING_WORDS.union(code.casefold() for code in rules.missing or ())
        spellings = {s for w in words for s in (w, w.upper(), w.title(), w.replace("nan", "NaN"))}
        self._missing = sorted(s for s in spellings if s.casefold() in words)
        types = {c: pa.float64() if k == "number" else pa.large_string() for c, k in kinds.items()}
        self._options = (
            csv.ReadOptions(
                column_names=list(map(str, range(table.width))),
                use_threads=False,
                block_size=limits.MAX_TABLE_LINE,
            ),
            csv.ParseOptions(delimiter=table.separator, quote_char=False),
            csv.ConvertOptions(
                include_columns=list(map(str, kinds)),
                column_types={str(column): kind for column, kind in types.items()},
                null_values=self._missing,
            ),
        )

    def __call__(self, block: bytes) -> list[Any]:
        block = self._plain_lines(block)
        if not block.strip(b"\n"):
            return []
        parsed = csv.read_csv(pa.BufferReader(block), *self._options)
        return [self._column(parsed[str(c)].combine_chunks(), k) for c, k in self._kinds.items()]

    def _plain_lines(self, block: bytes) -> bytes:
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n")
        if b"#" in block:
            block = _COMMENT.sub(b"", block)
        if self._repeat is not None:
            block = block.replace(self._repeat, b"\n")
        separator = self._separator.encode()
        if block.translate(None, _PLAIN + separator):
            raise NotPlainError("it has quotes, blanks or unusual characters")
        # The general reader skips a row of empty cells, and merges runs of spaces.
        doubts = [b"\n" * 100, b"\n" + separator]
        doubts += [b"  ", b" \n"] if self._separator == WHITESPACE else []
        if any(doubt in block for doubt in doubts):
            raise NotPlainError("it has blank lines or empty cells")
        if self._repeat is not None and self._repeat in block:
            raise NotPlainError("it repeats its header twice in a row")
        return block

    def _column(self, cells: Any, kind: Kind) -> Any:
        if kind == "text":
            return cells
        if kind == "whole":
            cells = pc.if_else(pc.is_in(cells, pa.array(self._missing, cells.type)), None, cells)
            if not pc.all(pc.match_substring_regex(cells, _WHOLE), min_count=0).as_py():
                raise NotPlainError("it has formatted whole numbers")
            cells = cells.cast(pa.float64())
        numbers: Floats = cells.to_numpy(zero_copy_only=False)
        sound = np.isfinite(numbers)
        if kind == "whole":
            numbers = numbers + 0.0  # integers have no negative zero
            sound &= (numbers == np.rint(numbers)) & (np.abs(numbers) <= 2**53)
        if np.count_nonzero(sound) + cells.null_count != len(cells):
            raise NotPlainError("it has values that are not ordinary numbers")
        return numbers
