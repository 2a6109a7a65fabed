"""Which pairs a run looks at: all, those of one or two sets, or those of a list."""

import logging
from dataclasses import dataclass

import numpy as np

from gpu_epistasis.analyses.pairs.results.table import VariantTable
from gpu_epistasis.analyses.pairs.screening.records import Skipped, blank_records
from gpu_epistasis.arrays import Bools, Ints, Records, strings
from gpu_epistasis.cohort.chromosomes import coordinates
from gpu_epistasis.cohort.options import TableSources
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.cohort.variant_ids import NOT_FOUND, VariantIndex
from gpu_epistasis.engine.tiles import Tile
from gpu_epistasis.errors import InputError
from gpu_epistasis.formats.genotypes.source import Variants
from gpu_epistasis.formats.tables.pair_lists import open_pair_list
from gpu_epistasis.options import as_list
from gpu_epistasis.results.columns import NO_INTEGER

logger = logging.getLogger(__name__)

_PAIRS_AT_ONCE = 2**15
_PAIR_NAMES = (("SNP1", "ID1", "SNP_A", "variant1"), ("SNP2", "ID2", "SNP_B", "variant2"))


@dataclass(frozen=True)
class PairSpace:
    """Variants to pack, ordered so that one tile holds each wanted pair once."""

    variants: Ints
    pairs: Tile


def pair_space(
    genotypes: Genotypes,
    set_a: TableSources | None,
    set_b: TableSources | None,
    needs_variation: bool,
) -> PairSpace:
    in_a = in_b = np.ones(len(genotypes.variant_rows), bool)
    if set_a is not None:
        index = VariantIndex.of(genotypes.source)
        in_a = _set_members(index, set_a, "--set-a", genotypes)
        if set_b is not None:
            in_b = _set_members(index, set_b, "--set-b", genotypes)
    if needs_variation:
        varies = (genotypes.frequencies > 0) & (genotypes.frequencies < 1)
        in_a = in_a & varies
        in_b = in_b & varies
    only_a, both, only_b = map(np.flatnonzero, (in_a & ~in_b, in_a & in_b, in_b & ~in_a))
    variants = np.concatenate([only_a, both, only_b])
    pairs = Tile(range(len(only_a) + len(both)), range(len(only_a), len(variants)))
    if not pairs.pairs:
        raise InputError("Only one variant remains, so there is no pair to test.")
    return PairSpace(variants, pairs)


def _set_members(
    index: VariantIndex, source: TableSources, flag: str, genotypes: Genotypes
) -> Bools:
    listed = index.members(source, flag)
    members = listed[genotypes.variant_rows]
    if not members.any():
        raise InputError(
            f"{flag}: the filters removed all its variants. Relax them, as with --maf 0."
        )
    if lost := int(listed.sum() - members.sum()):
        logger.warning("%s: the filters removed %d of its variants.", flag, lost)
    return members


@dataclass(frozen=True)
class PairList:
    """Listed pairs: those to fit, as places in `variants`, and records of those that cannot be."""

    table: VariantTable
    variants: Ints
    table_rows: Ints
    first: Ints
    second: Ints
    skipped: Records


def pair_list(source: TableSources, genotypes: Genotypes, gap: int) -> PairList:
    known = genotypes.source.variants
    rows, unknown = _read_pairs(source, VariantIndex.of(genotypes.source), len(known))
    used, places = np.unique(rows, return_inverse=True)
    pairs = np.unique(np.sort(places.reshape(2, -1), axis=0), axis=1)
    if repeats := rows.shape[1] - pairs.shape[1]:
        logger.info("--pairs: %d repeats of a pair are left out.", repeats)

    blank = strings(["NA"] * len(unknown))
    absent = Variants(blank, np.full(len(unknown), NO_INTEGER), strings(unknown), blank, blank)
    variants = Variants.concatenate([known.take(used[used < len(known)]), absent])
    analysed = np.isin(used, genotypes.variant_rows)
    members = np.searchsorted(genotypes.variant_rows, used[analysed])
    frequencies = np.full(len(used), np.nan)
    frequencies[analysed] = genotypes.frequencies[members]

    first, second = pairs
    where = coordinates(variants)
    status = np.select(
        [
            used[second] >= len(known),
            first == second,
            ~(analysed[first] & analysed[second]),
            np.abs(where[first] - where[second]) < gap,
        ],
        [
            Skipped.VARIANT_NOT_FOUND,
            Skipped.SAME_VARIANT,
            Skipped.VARIANT_FILTERED,
            Skipped.TOO_CLOSE,
        ],
    )
    skipped = blank_records(first[status > 0], second[status > 0])
    skipped["status"] = status[status > 0]
    packed = np.cumsum(analysed) - 1
    return PairList(
        VariantTable(variants, frequencies),
        members,
        np.flatnonzero(analysed),
        packed[first[status == 0]],
        packed[second[status == 0]],
        skipped,
    )


def _read_pairs(sources: TableSources, index: VariantIndex, known: int) -> tuple[Ints, list[str]]:
    """Source rows [2, pair], and the ids not found, which take the numbers from `known` on."""
    parts = []
    unknown: dict[str, int] = {}
    for source in as_list(sources):
        table, columns = open_pair_list(source, _PAIR_NAMES, index.rows, "--pairs")
        if columns is None:
            raise InputError(
                f"{table.source}: a list of pairs has two ids a line, or columns SNP1 and SNP2."
            )
        if not table.head:
            raise InputError(f"{table.source}: it lists no pair.")
        for first, second in table.chunks(columns, _PAIRS_AT_ONCE):
            names = [*first.cells, *second.cells]
            rows = index.find(names, table.source, may_be_none=True)
            for place in np.flatnonzero(rows == NOT_FOUND):
                rows[place] = unknown.setdefault(names[place], known + len(unknown))
            parts.append(rows.reshape(2, -1))
    if all((part >= known).all() for part in parts):
        raise InputError(index.none_found(unknown, table.source))
    return np.concatenate(parts, axis=1), list(unknown)
