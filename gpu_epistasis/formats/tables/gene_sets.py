"""PLINK set files (a name, its variant ids, END, and so on), and lists of gene pairs."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from gpu_epistasis.errors import InputError, examples, quoted
from gpu_epistasis.formats.tables.dialect import WHITESPACE, split_cells
from gpu_epistasis.formats.tables.pair_lists import open_pair_list
from gpu_epistasis.formats.text import numbered_lines
from gpu_epistasis.options import PathLike

if TYPE_CHECKING:
    import pandas as pd

_END = "END"
_PAIR_NAMES = (("GENE1", "GENE_1", "GENE_A", "GENEA"), ("GENE2", "GENE_2", "GENE_B", "GENEB"))


def is_set_file(path: PathLike) -> bool:
    """Whether END closes the file or stands alone on a line. In a range list it does neither."""
    if Path(path).is_fifo():
        raise InputError(f"{path}: the genes are read twice, so give a file and not a pipe.")
    last: list[str] = []
    for _, line in numbered_lines(path):
        last = [word.upper() for word in _words(line)] or last
        if last == [_END]:
            return True
    return last[-1:] == [_END]


def read_sets(path: PathLike) -> dict[str, list[str]]:
    """Each set's variant ids, in the file's order."""
    sets: dict[str, list[str]] = {}
    name = None
    for number, line in numbered_lines(path):
        for word in _words(line):
            if name is None and (word in sets or word.upper() == _END):
                problem = "names a second set" if word in sets else "closes no set"
                raise InputError(f"{path}, line {number}: {quoted(word)} {problem}. Remove one.")
            if name is None:
                name = word
                sets[word] = []
            elif word.upper() == _END:
                name = None
            else:
                sets[name].append(word)
    if name is not None:
        raise InputError(
            f"{path}: the set {quoted(name)} has no END. The file may be cut short; if not, add it."
        )
    return sets


def _words(line: str) -> list[str]:
    """Without comments, and without the empty cells that a spreadsheet adds."""
    words = split_cells(line.strip(",; \t"), WHITESPACE)
    return [] if words and words[0].startswith("#") else [word for word in words if word]


def read_gene_pairs(
    source: "PathLike | pd.DataFrame", genes: Collection[str]
) -> list[tuple[str, str]]:
    """Two names a line, or the columns GENE1 and GENE2 of a wider table."""
    table, columns = open_pair_list(source, _PAIR_NAMES, genes, "--gene-pairs")
    if columns is None:
        start = table.header or [cell for _, cells in table.head[:1] for cell in cells]
        raise InputError(
            f"{table.source}: a list of gene pairs has two names a line, or columns GENE1 and "
            f"GENE2. It starts with {examples(start, 4) or 'nothing'}."
        )
    first, second = table.read(columns)
    for side in (first, second):
        if "" in side.cells:
            raise InputError(f"{side.where(side.cells.index(''))}: a gene's name is missing.")
    return list(zip(first.cells, second.cells, strict=True))
