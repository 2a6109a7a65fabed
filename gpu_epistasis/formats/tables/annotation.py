"""The genes of a GTF or GFF3 annotation, whose positions count from 1 and include both ends."""

import logging
import re
from collections.abc import Iterable
from urllib.parse import unquote

from gpu_epistasis.errors import InputError
from gpu_epistasis.formats.tables.table import Row, Table

logger = logging.getLogger(__name__)

_COLUMNS = 9
_HEADER = ["chr", "start", "end", "name", "gene_id"]
_GTF_ATTRIBUTE = re.compile(r'(?:^|;)\s*(\w+) +"?([^";]*)')
_GFF_ATTRIBUTE = re.compile(r"(?:^|;)\s*(\w+)=([^;]*)")


def is_annotation(lines: Iterable[str]) -> bool:
    for line in lines:
        if line.startswith("##gff-version"):
            return True
        if not line.startswith("#"):
            cells = line.split("\t")
            has_range = len(cells) == _COLUMNS and cells[3].isdigit() and cells[4].isdigit()
            return has_range and cells[6] in tuple("+-.?") and bool(_attributes(cells[8]))
    return False


def gene_table(source: str, lines: Iterable[tuple[int, str]]) -> Table:
    """The gene features; in a GTF file without any, the span of each gene's other features."""
    genes: list[Row] = []
    spans: dict[tuple[str, str], Row] = {}
    others = 0
    for number, line in lines:
        if line.startswith("##FASTA"):
            break
        if line.startswith("#"):
            continue
        cells = line.split("\t")
        if len(cells) != _COLUMNS or not (cells[3].isdecimal() and cells[4].isdecimal()):
            raise InputError(
                f"{source}, line {number}: a GTF or GFF3 line has nine tab-separated columns, "
                "with the start and end in the fourth and fifth."
            )
        if cells[2] in ("gene", "pseudogene") or cells[2].endswith("_gene"):
            genes.append((number, _gene(cells)))
            continue
        others += 1
        if not genes and "gene_id" in cells[8]:
            row = _gene(cells)
            _, span = spans.setdefault((row[0], row[4]), (number, row))
            span[1] = min(span[1], row[1], key=int)
            span[2] = max(span[2], row[2], key=int)
    rows = genes or list(spans.values())
    if not rows:
        raise InputError(f"{source}: the annotation has no gene, and no feature with a gene_id.")
    logger.info("%s: %s genes, and %s other features.", source, f"{len(rows):,}", f"{others:,}")
    return Table(source, list(_HEADER), iter(rows), "\t")


def _gene(cells: list[str]) -> list[str]:
    facts = _attributes(cells[8])
    name = facts.get("gene_name") or facts.get("Name") or facts.get("gene") or ""
    own_id = facts.get("gene_id") or facts.get("ID") or name
    return [cells[0], cells[3], cells[4], name, own_id]


def _attributes(text: str) -> dict[str, str]:
    if _GFF_ATTRIBUTE.match(text):
        return {key: unquote(value) for key, value in _GFF_ATTRIBUTE.findall(text)}
    return dict(_GTF_ATTRIBUTE.findall(text))
