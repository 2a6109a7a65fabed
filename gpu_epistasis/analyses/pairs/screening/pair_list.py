"""The pairs of --pairs, which may be many millions."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_epistasis.analyses.pairs.results.table import VariantTable
from gpu_epistasis.analyses.pairs.screening.records import Skipped, blank_records
from gpu_epistasis.arrays import Ints, Records, strings
from gpu_epistasis.cohort.chromosomes import coordinates
from gpu_epistasis.cohort.options import TableSources
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.cohort.variant_ids import NOT_FOUND, VariantIndex
from gpu_epistasis.errors import InputError
from gpu_epistasis.formats.genotypes.source import Variants
from gpu_epistasis.formats.tables.pair_lists import open_pair_list
from gpu_epistasis.options import as_list
from gpu_epistasis.resources import spans
from gpu_epistasis.results.columns import NO_INTEGER

logger = logging.getLogger(__name__)

_PAIR_NAMES = (("SNP1", "ID1", "SNP_A", "variant1"), ("SNP2", "ID2", "SNP_B", "variant2"))
_PAIRS_AT_ONCE = 2**15
# At the peak, a pair's key is held twice. An unknown id is also a row of the variant table.
_PER_PAIR = 20
_PER_UNKNOWN_ID = 600


@dataclass(frozen=True)
class PairList:
    """Variants are numbered as in the source, and those that it lacks follow its last."""

    table: VariantTable
    keys: Ints  # of each distinct pair, in order: the lower number times 2^32, plus the higher
    numbers: Ints  # of the table's rows
    known: int  # variants in the source
    variants: Ints  # those to pack, among the analysed ones
    table_rows: Ints  # of the packed variants

    def parts(self, gap: int) -> Iterator[tuple[Ints, Ints, Records]]:
        """Pairs to fit, as places among the packed variants, and records of the others."""
        where = coordinates(self.table.variants)
        packed = np.full(len(self.numbers), -1)
        packed[self.table_rows] = np.arange(len(self.table_rows))
        for part in spans(len(self.keys), 4 * _PAIRS_AT_ONCE):
            first, second = np.searchsorted(self.numbers, np.divmod(self.keys[part], 2**32))
            reasons = {
                Skipped.VARIANT_NOT_FOUND: self.numbers[second] >= self.known,
                Skipped.SAME_VARIANT: first == second,
                Skipped.VARIANT_FILTERED: (packed[first] < 0) | (packed[second] < 0),
                Skipped.TOO_CLOSE: np.abs(where[first] - where[second]) < gap,
            }
            status = np.select(list(reasons.values()), list(reasons))
            skipped = blank_records(first[status > 0], second[status > 0])
            skipped["status"] = status[status > 0]
            yield packed[first[status == 0]], packed[second[status == 0]], skipped


class ListTooLong(Exception):
    def __init__(self, pairs: int, needed: int):
        self.pairs = pairs
        self.needed = needed


def pair_list(sources: TableSources, genotypes: Genotypes, spare_bytes: int) -> PairList:
    known = genotypes.source.variants
    keys, unknown = _read_keys(sources, VariantIndex.of(genotypes.source), len(known), spare_bytes)
    listed = len(keys)
    keys.sort()
    keys = keys[np.r_[True, keys[1:] != keys[:-1]]]
    if repeats := listed - len(keys):
        logger.info("--pairs: %d repeats of a pair are left out.", repeats)
    is_used = np.zeros(len(known) + len(unknown), bool)
    for part in spans(len(keys), _PAIRS_AT_ONCE):
        is_used[np.concatenate(np.divmod(keys[part], 2**32))] = True
    used = np.flatnonzero(is_used)

    blank = strings(["NA"] * len(unknown))
    absent = Variants(blank, np.full(len(unknown), NO_INTEGER), strings(unknown), blank, blank)
    variants = Variants.concatenate([known.take(used[used < len(known)]), absent])
    analysed = np.isin(used, genotypes.variant_rows)
    members = np.searchsorted(genotypes.variant_rows, used[analysed])
    frequencies = np.full(len(used), np.nan)
    frequencies[analysed] = genotypes.frequencies[members]
    table = VariantTable(variants, frequencies)
    return PairList(table, keys, used, len(known), members, np.flatnonzero(analysed))


def _read_keys(
    sources: TableSources, index: VariantIndex, known: int, spare_bytes: int
) -> tuple[Ints, list[str]]:
    """Also the ids not found. Once memory runs short, the rest of the list is only counted."""
    parts = []
    unknown: dict[str, int] = {}
    pairs = needed = 0
    any_found = False
    for source, names in _chunks(sources, index):
        rows = index.find(names, source, may_be_none=True)
        strangers = np.flatnonzero(rows == NOT_FOUND)
        any_found |= len(strangers) < len(rows)
        pairs += len(names) // 2
        new = {names[place] for place in strangers} - unknown.keys()
        needed += _PER_PAIR * len(names) // 2 + _PER_UNKNOWN_ID * len(new)
        if needed > spare_bytes:
            continue
        for place in strangers:
            rows[place] = unknown.setdefault(names[place], known + len(unknown))
        lower, higher = np.sort(rows.reshape(2, -1), axis=0)
        parts.append(lower << 32 | higher)
    if not any_found:
        raise InputError(index.none_found(unknown or names, source))
    if needed > spare_bytes:
        raise ListTooLong(pairs, needed)
    return np.concatenate(parts), list(unknown)


def _chunks(sources: TableSources, index: VariantIndex) -> Iterator[tuple[str, list[str]]]:
    """A list's name, and some pairs' first ids followed by their second."""
    for source in as_list(sources):
        table, columns = open_pair_list(source, _PAIR_NAMES, index.rows, "--pairs")
        if columns is None:
            raise InputError(
                f"{table.source}: a list of pairs has two ids a line, or columns SNP1 and SNP2."
            )
        if all(cells == table.header for _, cells in table.head):
            raise InputError(f"{table.source}: it lists no pair.")
        for first, second in table.chunks(columns, _PAIRS_AT_ONCE):
            yield table.source, [*first.cells, *second.cells]
