"""Works out how a table's lines split into cells, and where its header is."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Container, Sequence
from dataclasses import dataclass

WHITESPACE = " "
_SEPARATORS = ("\t", ";", ",", WHITESPACE)
_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", WHITESPACE: "spaces"}
_WORD = re.compile(r'"(?:[^"]|"")*"(?=\s|$)|\S+')
_NUMBER = re.compile(r"[-+\u2212]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
# A title, a subtitle and a few notes; anything longer is not a preamble.
_LONGEST_PREAMBLE = 20


def header_key(name: str) -> str:
    """A column name without its letter case, and without PLINK 2's leading #."""
    return name.lstrip("#").strip().casefold()


def looks_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def split_cells(line: str, separator: str) -> list[str]:
    """A line's cells, without quotes or surrounding blanks. Empty cells keep their place."""
    if '"' not in line:
        if separator == WHITESPACE:
            return line.split()
        cells = line.split(separator)
        return cells if " " not in line and line.isascii() else [c.strip() for c in cells]
    if separator == WHITESPACE:
        return [_unquote(word).strip() for word in _WORD.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [_unquote(cell.strip()) for cell in cells]


def _unquote(cell: str) -> str:
    # Spreadsheets protect leading zeros by writing ="001".
    if cell.startswith('="'):
        cell = cell[1:]
    if len(cell) >= 2 and cell[0] == cell[-1] == '"':
        return cell[1:-1].replace('""', '"')
    return cell


@dataclass(frozen=True)
class Dialect:
    separator: str
    start: int  # lines before this one are a title or comments
    has_header: bool  # known for certain; the caller may still find one from the ids

    @property
    def separator_name(self) -> str:
        return _NAMES[self.separator]


def sniff(lines: Sequence[str], header_names: Collection[str], ids: Container[str]) -> Dialect:
    """Choose the reading under which the first lines of a table agree best.

    `header_names` are the `header_key`s of columns that mark a header. `ids` may start a row; they
    never mark a header, and are never cut at a comma or semicolon.
    """
    separators: Sequence[str] = _SEPARATORS
    if stated := re.fullmatch(r'"?sep=([\t;, ])"?', lines[0], re.IGNORECASE):
        separators = [stated[1]]
    else:
        words = {word for line in lines for word in line.split()[:2]}
        whole = {mark for mark in ";," for word in words if mark in word and word in ids}
        separators = [separator for separator in separators if separator not in whole]

    def names_a_column(cell: str) -> bool:
        return header_key(cell) in header_names and cell not in ids

    readings = [_read(lines, separator, names_a_column, bool(stated)) for separator in separators]
    return min(readings, key=lambda reading: reading[0])[1]


def _read(
    lines: Sequence[str], separator: str, names_a_column: Callable[[str], bool], skip_first: bool
) -> tuple[tuple[bool, bool, int, bool], Dialect]:
    rows = [split_cells(line, separator) for line in lines]
    width = Counter(len(row) for row in reversed(rows)).most_common(1)[0][0]
    start, has_header = _find_start(rows, width, names_a_column, int(skip_first))
    body = [row for row in rows[start + has_header :] if any(row) and not row[0].startswith("#")]
    if has_header:
        width = len(rows[start]) + has_row_names(rows[start], body)
    misfits = sum(len(row) < width or any(row[width:]) for row in body)
    # "fam1 id1<TAB>0.5" and "fam1 id1 0,5" split evenly at the wrong separator too.
    glued = separator != WHITESPACE and all(" " in row[0] for row in body)
    single = width < 2 and separator != WHITESPACE
    return (single, not has_header, misfits, glued), Dialect(separator, start, has_header)


def has_row_names(header: Sequence[str], body: Sequence[Sequence[str]]) -> bool:
    """Whether every row has an extra first cell that numbers it, as R's write.table adds."""
    labels = {row[0] for row in body if len(row) == len(header) + 1 and row[0].isdigit()}
    return bool(body) and len(labels) == len(body) and any(row[-1] for row in body)


def _find_start(
    rows: Sequence[Sequence[str]], width: int, names_a_column: Callable[[str], bool], first: int
) -> tuple[int, bool]:
    comments = first
    while comments < len(rows) and (not any(rows[comments]) or rows[comments][0].startswith("#")):
        comments += 1
    lines = range(first, min(len(rows), comments + _LONGEST_PREAMBLE))
    named = [i for i in lines if any(map(names_a_column, rows[i]))]
    # A title may mention a column's name; a header also has the rows' width, and no numbers.
    named = [i for i in named if not any(map(looks_numeric, rows[i])) or i == comments]
    fitting = [i for i in named if len(rows[i]) in (width, width - 1)]
    if fitting or named[:1] == [comments]:
        return max(fitting or named[:1], key=lambda i: sum(map(names_a_column, rows[i]))), True
    for i in lines[comments - first :]:
        if len(rows[i]) == width and sum(map(bool, rows[i])) >= min(width, 2):
            # Lines are skipped only above something that reads as a header, never above data.
            if i > comments and not any(map(looks_numeric, rows[i])):
                return i, False
            break
    return min(comments, len(rows) - 1), False
