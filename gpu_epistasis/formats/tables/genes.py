"""Gene ranges: `chr start end name`, as in PLINK's gene lists."""

from dataclasses import dataclass

import numpy as np

from gpu_epistasis.arrays import Ints, Strings, strings
from gpu_epistasis.errors import InputError
from gpu_epistasis.formats.tables.table import Table, open_table
from gpu_epistasis.formats.tables.values import whole_numbers
from gpu_epistasis.options import PathLike

_HEADERS = (
    ("chr", "chrom", "chromosome", "seqnames"),
    ("start", "chromStart", "txStart", "begin"),
    ("end", "chromEnd", "txEnd", "stop"),
    ("name", "gene", "symbol", "gene_name"),
)


@dataclass(frozen=True)
class GeneRanges:
    """Positions count from 1 and include both ends."""

    chromosomes: Strings
    starts: Ints
    ends: Ints
    names: Strings


def read_gene_ranges(path: PathLike) -> GeneRanges:
    """A file named *.bed holds intervals that count from 0 and exclude their end."""
    table = open_table(path, [*_HEADERS[1], *_HEADERS[2]])
    chromosomes, starts, ends, names = table.read(_columns(table))
    first = whole_numbers(starts)
    last = whole_numbers(ends)
    first += str(path).removesuffix(".gz").endswith(".bed")
    if (faulty := np.flatnonzero(first > last + 1)).size:
        row = int(faulty[0])
        raise InputError(f"{starts.where(row)}: the gene starts after its end. Swap the two.")
    return GeneRanges(strings(chromosomes.cells), first, last, strings(names.cells))


def _columns(table: Table) -> list[int]:
    if table.width < 4:
        raise InputError(f"{table.source}: a gene list needs four columns: chr start end name.")
    if table.header is None and not any(cell[:1].isdigit() for cell in table.head[0][1][1:3]):
        table.promote_header()
    found = [table.find(*names) for names in _HEADERS]
    if None not in found:
        return [column for column in found if column is not None]
    if any(column not in (None, place) for place, column in enumerate(found)):
        raise InputError(f"{table.source}: name the columns chr, start, end and name.")
    return [0, 1, 2, 3]
