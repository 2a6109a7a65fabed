"""Which pairs a run looks at: all, or those of one or two sets."""

import logging
from dataclasses import dataclass

import numpy as np

from gpu_epistasis.arrays import Bools, Ints
from gpu_epistasis.cohort.options import TableSources
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.cohort.variant_ids import VariantIndex
from gpu_epistasis.engine.tiles import Tile
from gpu_epistasis.errors import InputError

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class PairSpace:
    """Variants to pack, ordered so that one tile holds each wanted pair once."""

    variants: Ints
    pairs: Tile

    def thinned(self, share: float) -> "PairSpace":
        """Evenly spaced rows and columns, which make up about that share of the variants."""
        count = max(int(share * len(self.variants) / 2), 2)
        rows = self.pairs.rows
        columns = self.pairs.columns
        spaced = [
            np.linspace(side[0], side[-1], count).astype(np.int64) for side in (rows, columns)
        ]
        kept = np.union1d(*spaced)
        row_end, column_start = np.searchsorted(kept, [rows.stop, columns.start]).tolist()
        return PairSpace(self.variants[kept], Tile(range(row_end), range(column_start, len(kept))))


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
