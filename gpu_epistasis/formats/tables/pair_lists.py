"""Lists of pairs, of variants or of genes: two names a line, or two columns of a wider table."""

import logging
from collections.abc import Container, Sequence
from typing import Any

from gpu_epistasis.formats.tables.dialect import header_key
from gpu_epistasis.formats.tables.table import Table, open_table

logger = logging.getLogger(__name__)


def open_pair_list(
    source: Any, headers: Sequence[Sequence[str]], ids: Container[str], flag: str
) -> tuple[Table, list[int] | None]:
    """The table and its two columns, if it has them. `headers` has each column's names."""
    table = open_table(source, [*headers[0], *headers[1]], ids, label=flag)
    if table.header is None and table.head and _starts_with_header(table, headers, ids):
        table.promote_header()
    columns = [column for names in headers if (column := table.find(*names)) is not None]
    if len(columns) == 2:
        return table, columns
    start = table.header or [cell for _, cells in table.head[:1] for cell in cells]
    return table, [0, 1] if len(start) >= 2 and not any(start[2:]) else None


def _starts_with_header(
    table: Table, headers: Sequence[Sequence[str]], ids: Container[str]
) -> bool:
    """For a first line whose column names are ids too, as in a study of SNP1, SNP2 and so on."""
    line, cells = table.head[0]
    keys = set(map(header_key, cells))
    if not all(keys & set(map(header_key, names)) for names in headers):
        return False
    if any(cells[2:]) or not all(cell in ids for cell in cells[:2]):
        return True
    if len(table.head) == 1:
        return False
    is_header = cells[0] in headers[0] and cells[1] in headers[1]
    logger.warning(
        "%s, line %d: %s and %s are ids, and also names of columns. The line is taken as %s.",
        table.source,
        line,
        cells[0],
        cells[1],
        "the header; to test that pair, list it below in the other order"
        if is_header
        else "a pair",
    )
    return is_header
