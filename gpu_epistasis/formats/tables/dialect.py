"""Works out how a table's lines split into cells, and where its header is."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Container, Iterable, Sequence
from dataclasses import dataclass

WHITESPACE = " "
_SEPARATORS = ("\t", ";", ",", WHITESPACE)
_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", WHITESPACE: "spaces"}
_WORD = re.compile(r'"(?:[^"]|"")*"(?=\s|$)|\S+')
_NUMBER = re.compile(r"[-+\u2212]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
# A title, a subtitle and a few notes; anything longer is not a preamble.
_LONGEST_PREAMBLE = 20
_ID_HEADERS = ("fid", "iid", "id", "id_1")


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


def split_words(cells: Iterable[str], ids: Container[str]) -> list[str]:
    """The cells of a list in which any separator may stand anywhere. A known id stays whole."""
    words: list[str] = []
    for cell in cells:
        for word in [cell] if cell in ids else cell.split():
            words += [word] if word in ids else re.split("[,;]", word)
    return [word for word in words if word]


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

    readings = [
        _read(lines, separator, names_a_column, ids, bool(stated)) for separator in separators
    ]
    fewest_misfits = min((r.misfits for r in readings if not r.single), default=0)
    # A word of a name such as "Sample ID" marks a header too, so evidence of one comes second.
    evident = [r for r in readings if r.is_evident and r.misfits == fewest_misfits]
    return min(evident or readings, key=lambda reading: reading.faults).dialect


@dataclass(frozen=True)
class _Reading:
    dialect: Dialect
    single: bool  # the separator cuts nothing
    misfits: int  # rows of another width
    glued: bool  # "fam1 id1<TAB>0.5" and "fam1 id1 0,5" split evenly at the wrong separator too
    is_evident: bool  # tabs, commas or semicolons make the columns, and spaces do not

    @property
    def faults(self) -> tuple[bool, bool, int, bool]:
        return self.single, not self.dialect.has_header, self.misfits, self.glued


def _read(
    lines: Sequence[str],
    separator: str,
    names_a_column: Callable[[str], bool],
    ids: Container[str],
    skip_first: bool,
) -> _Reading:
    rows = [split_cells(line, separator) for line in lines]
    width = Counter(len(row) for row in reversed(rows)).most_common(1)[0][0]
    start, has_header = _find_start(rows, width, names_a_column, ids, int(skip_first))
    body = [row for row in rows[start + has_header :] if any(row) and not row[0].startswith("#")]
    if has_header:
        width = len(rows[start]) + has_row_names(rows[start], body, ids)
    elif body and has_row_names(body[0], body[1:], ids):
        body = body[1:]
    misfits = sum(len(row) < width or any(row[width:]) for row in body)
    dialect = Dialect(separator, start, has_header)
    if separator == WHITESPACE:
        return _Reading(dialect, False, misfits, glued=False, is_evident=False)
    values = body if has_header else body[1:] or body
    glued = all(" " in row[0] and row[0] not in ids for row in values)
    words = {tuple(len(cell.split()) for cell in row) for row in (rows[start], *body)}
    spaces_separate_too = len(words) == 1 and max(words.pop(), default=0) > 1
    is_evident = width > 1 and 4 * misfits <= len(body) and not (glued or spaces_separate_too)
    return _Reading(dialect, width < 2, misfits, glued, is_evident)


def has_row_names(
    header: Sequence[str], body: Sequence[Sequence[str]], ids: Container[str]
) -> bool:
    """Whether every row has an extra first cell, as R's write.table adds: its number, or an id."""
    labels = {row[0] for row in body if len(row) == len(header) + 1}
    if not header or not body or len(labels) < len(body) or not any(row[-1] for row in body):
        return False
    if all(label.isdigit() for label in labels):
        return True
    # A header that names the ids' column, and lacks a later name, is ragged instead.
    names_ids = header_key(header[0]) in _ID_HEADERS and not any(row[1] in ids for row in body)
    return any(label in ids for label in labels) and header[0] not in ids and not names_ids


def _find_start(
    rows: Sequence[Sequence[str]],
    width: int,
    names_a_column: Callable[[str], bool],
    ids: Container[str],
    first: int,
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
        fits = len(rows[i]) == width and sum(map(bool, rows[i])) >= min(width, 2)
        id_follows = i + 1 < len(rows) and any(cell in ids for cell in rows[i + 1][:1])
        if fits or (id_follows and has_row_names(rows[i], rows[i + 1 :], ids)):
            # Lines are skipped only above something that reads as a header, never above data.
            if i > comments and not any(map(looks_numeric, rows[i])):
                return i, False
            break
        if any(word in ids and not word.isdigit() for word in split_words(rows[i], ids)):
            break
    return min(comments, len(rows) - 1), False
