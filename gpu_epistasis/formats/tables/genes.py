"""Gene ranges, in the layouts of PLINK, BED, MAGMA, BioMart, GTF and GFF3."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from gpu_epistasis.arrays import Ints, Strings, strings
from gpu_epistasis.errors import InputError, examples
from gpu_epistasis.formats.tables.annotation import gene_table, is_annotation
from gpu_epistasis.formats.tables.dialect import looks_numeric
from gpu_epistasis.formats.tables.table import Column, Table, open_table, table_of_lines
from gpu_epistasis.formats.tables.values import labels, whole_numbers
from gpu_epistasis.formats.text import numbered_lines, plain_name
from gpu_epistasis.options import PathLike

logger = logging.getLogger(__name__)

# Column names in order of preference, with only their letters and digits, and without "(bp)".
_CHROMOSOMES = "chr chrom chromosome seqnames seqname seqid chromosomename chromosomescaffoldname"
_STARTS = "start chromstart txstart begin genestart startposition startpos from bp1"
_ENDS = "end chromend txend stop geneend genestop endposition endpos stopposition to bp2"
_NAMES = "name gene symbol genename genesymbol hgncsymbol mgisymbol externalgenename"
_IDS = "geneid genestableid ensemblgeneid entrezgeneid id"
_ZERO_BASED = ("chromstart", "txstart")
_HEADER_MARKS = ("start", "chromStart", "txStart", "begin", "end", "chromEnd", "txEnd", "stop")
_BROWSER_LINE = re.compile(r"track\s+\w+=|browser\s+(position|hide|pack|dense|full|squish)")
_CHROMOSOME = re.compile(
    r"chr\w+|\d{1,2}(\.0|[A-DLR])?|[IVX]{1,5}|XY|[YZW]|MT?|N[CTW]_[\d.]+", re.I
)
_STRANDS = {"+", "-", "."}
_LOOKED_AT = 10_000  # lines, which may all be an annotation's comments


@dataclass(frozen=True)
class GeneRanges:
    """Positions count from 1 and include both ends."""

    chromosomes: Strings
    starts: Ints
    ends: Ints
    names: Strings


@dataclass(frozen=True)
class _Layout:
    chromosome: int
    start: int
    end: int
    name: int
    id: int | None = None  # stands in for a missing name, and tells genes of one name apart
    from_zero: bool = False  # as in a BED file, where the end is excluded


def read_gene_ranges(path: PathLike) -> GeneRanges:
    table = _open(path)
    layout = _layout(table, is_bed=plain_name(path).endswith(".bed"))
    places = [layout.chromosome, layout.start, layout.end, layout.name]
    columns = table.read(places if layout.id is None else [*places, layout.id])
    chromosomes, starts, ends, names, *ids = _complete_rows(columns)
    first = whole_numbers(starts) + layout.from_zero
    last = whole_numbers(ends)
    if (faulty := np.flatnonzero(first > last + 1)).size:
        raise InputError(
            f"{starts.where(int(faulty[0]))}: the gene starts after its end. Swap the two, or if "
            "the columns are not chr, start, end and name, give them a header with those names."
        )
    named = _unique_names(names, ids[0]) if ids else names.cells
    return GeneRanges(strings(chromosomes.cells), first, last, strings(named))


def _open(path: PathLike) -> Table:
    if str(path).endswith(".parquet"):
        return open_table(path)
    lines = numbered_lines(path)
    head = [entry for entry in islice(lines, _LOOKED_AT) if not _BROWSER_LINE.match(entry[1])]
    if is_annotation(line for _, line in head):
        return gene_table(str(path), chain(head, lines))
    return table_of_lines(path, chain(head, lines), _HEADER_MARKS)


def _layout(table: Table, is_bed: bool) -> _Layout:
    if table.width < 4:
        raise InputError(f"{table.source}: a gene list needs four columns: chr start end name.")
    if table.header is None and not any(map(_is_position, table.head[0][1][1:])):
        table.promote_header()
    words = [re.sub(r"\(bp\)|[^a-z0-9]", "", name.lower()) for name in table.header or []]
    chromosome, start, end, name, own_id = (
        next((words.index(word) for word in known.split() if word in words), None)
        for known in (_CHROMOSOMES, _STARTS, _ENDS, _NAMES, _IDS)
    )
    if name is None:
        name = own_id
    if chromosome is not None and start is not None and end is not None and name is not None:
        from_zero = is_bed or words[start] in _ZERO_BASED
        return _Layout(chromosome, start, end, name, None if own_id == name else own_id, from_zero)
    layout = _layout_by_content(table, is_bed)
    expected = [layout.chromosome, layout.start, layout.end, layout.name]
    for column, place in zip([chromosome, start, end, name], expected, strict=True):
        if column not in (None, place, layout.id):
            raise InputError(
                f"{table.source}: name the columns chr, start, end and name. They are "
                f"{examples(table.header or [], 10)}."
            )
    return layout


def _is_position(cell: str) -> bool:
    return looks_numeric(re.sub(r"[,.\s']", "", cell))


def _layout_by_content(table: Table, is_bed: bool) -> _Layout:
    """PLINK's and BED's `chr start end name`, or MAGMA's `id chr start end [strand [symbol]]`."""
    rows = [cells for _, cells in table.head if len(cells) >= table.width]
    columns = list(zip(*rows, strict=False)) or [()] * table.width
    numeric = [_mostly([_is_position(cell) for cell in column]) for column in columns]
    strands = [bool(column) and set(column) <= _STRANDS for column in columns]
    has_symbols = table.width >= 6 and strands[4]
    if numeric[2] and numeric[3] and _follows_gene_ids(columns[0], columns[1], numeric[1]):
        logger.info("%s: its columns are read as id, chr, start and end.", table.source)
        return _Layout(1, 2, 3, 5, 0) if has_symbols else _Layout(1, 2, 3, 0)
    name = 4 if strands[3] and set(columns[3]) != {"."} else 3
    if not (numeric[1] and numeric[2]) or name == table.width:
        raise InputError(
            f"{table.source}: its columns are neither chr, start, end and name, nor MAGMA's id, "
            f"chr, start and end. It starts with {examples(table.head[0][1], 6)}. Give it a header "
            "with the names chr, start, end and name."
            if table.head
            else f"{table.source}: the table has a header but no rows."
        )
    has_score_and_strand = table.width >= 6 and strands[5] and (numeric[4] or strands[4])
    return _Layout(0, 1, 2, name, from_zero=is_bed or has_score_and_strand)


def _mostly(facts: Sequence[bool]) -> bool:
    return 2 * sum(facts) > len(facts)


def _follows_gene_ids(first: Sequence[str], second: Sequence[str], is_numeric: bool) -> bool:
    """Whether the second column holds the chromosomes."""
    if all(map(_CHROMOSOME.fullmatch, second)):
        return not is_numeric or len(set(first)) >= len(set(second))
    return not is_numeric and len(set(first)) > len(set(second))


def _complete_rows(columns: list[Column]) -> list[Column]:
    """Without the genes that lack a place, as in BioMart's tables."""
    places = zip(*map(labels, columns[:3]), strict=True)
    complete = [None not in place for place in places]
    if all(complete):
        return columns
    lost = [name for name, kept in zip(columns[3].cells, complete, strict=True) if not kept]
    problem = f"{columns[0].source}: {len(lost):,} rows lack a chromosome, start or end"
    if not any(complete):
        raise InputError(f"{problem}, and no other remains.")
    logger.warning("%s, and are left out: %s.", problem, examples(lost))
    return [column.take(np.flatnonzero(complete).tolist()) for column in columns]


def _unique_names(names: Column, ids: Column) -> list[str]:
    """The id where a gene has no name, and NAME:ID where several genes have one name."""
    owners = defaultdict(set)
    pairs = list(zip(labels(names), ids.cells, strict=True))
    for name, own_id in pairs:
        owners[name].add(own_id)
    if shared := [name for name, found in owners.items() if name and len(found) > 1]:
        logger.info(
            "%s: %d names belong to several genes, which are called NAME:ID: %s.",
            names.source,
            len(shared),
            examples(shared),
        )
    return [
        own_id if name is None else f"{name}:{own_id}" if len(owners[name]) > 1 else name
        for name, own_id in pairs
    ]
