"""A BGEN file's .bgi index, an SQLite table that lists the variants without a walk through them."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from gpu_epistasis.formats.genotypes.bgen_blocks import Cursor, Header, Site, read_site

NOT_YET_READ = -1
_PROBES = 64
_ROWS = """
    SELECT rsid, chromosome, position, number_of_alleles, allele1, allele2,
        file_start_position, size_in_bytes
    FROM Variant ORDER BY file_start_position
"""
_ROW_TYPES = (str, str, int, int, str, str, int, int)


class UnusableIndex(Exception):
    """Says why."""


def indexed_sites(index: Path, cursor: Cursor, header: Header) -> Iterator[Site]:
    """The sites in the file's order. Where `length` is NOT_YET_READ, `start` is the header's.

    The listed blocks must cover the file exactly, and evenly spaced ones are compared with it.
    """
    address = f"{index.absolute().as_uri()}?mode=ro&immutable=1"
    try:
        with closing(sqlite3.connect(address, uri=True)) as database:
            yield from _checked(database.execute(_ROWS), cursor, header)
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise UnusableIndex(f"it cannot be read ({error})") from None


def _checked(rows: sqlite3.Cursor, cursor: Cursor, header: Header) -> Iterator[Site]:
    stale = UnusableIndex("it does not match the BGEN file")
    spacing = header.variants // _PROBES + 1
    end = header.first_variant
    number = 0
    for number, row in enumerate(rows, 1):
        name, chromosome, position, allele_count, first, second, start, size = row
        if allele_count == 2 and tuple(map(type, row)) != _ROW_TYPES:
            raise stale
        if start != end or type(size) is not int or not 0 < size <= cursor.size - end:
            raise stale
        end += size
        site = Site(name, chromosome, position, [first, second], start, NOT_YET_READ, 0)
        # The index has neither a third allele, nor the id that stands in for a missing rsid.
        complete = allele_count == 2 and name not in ("", ".")
        if complete and (number - 1) % spacing:
            yield site
            continue
        cursor.position = start
        stored = read_site(cursor, header, number)
        if cursor.position != end or (complete and site[:4] != stored[:4]):
            raise stale
        yield stored
    if number != header.variants or end != cursor.size:
        raise stale
