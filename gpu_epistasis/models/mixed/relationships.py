"""Relationship matrices, held as tiles of the lower triangle of each family's own block.

A dense matrix is one family of all the samples. A sparse one has many, batched by their size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gpu_epistasis.arrays import Ints
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.models.whitening import LARGEST_EXACT
from gpu_epistasis.progress import Meter
from gpu_epistasis.resources import spans, thread_map

Blocks: TypeAlias = NDArray[np.floating[Any]]  # [family, row, column]
Place: TypeAlias = tuple[int, int]

_TILE = 448
_VALUES_AT_ONCE = 2**22
# On this grid the products of centred calls add up exactly in double precision.
_GRID = 2.0**12


@dataclass(frozen=True)
class Tile:
    rows: Ints  # samples, as [family, row]
    columns: Ints
    is_diagonal: bool
    additive: Blocks
    dominance: Blocks | None


@dataclass(frozen=True)
class Families:
    """Families of one size."""

    members: Ints  # [family, member]
    additive: dict[Place, Blocks]
    dominance: dict[Place, Blocks] | None = None

    @classmethod
    def of_blocks(cls, members: Ints, blocks: Blocks) -> "Families":
        size = members.shape[1]
        tiles = {
            place: blocks[:, rows, columns].astype(precision(size))
            for place, rows, columns in _lower_tiles(size)
        }
        return cls(members, tiles)

    @property
    def size(self) -> int:
        return int(self.members.shape[1])

    @property
    def parts(self) -> list[slice]:
        return spans(self.size, _TILE)

    def tile(self, place: Place) -> Tile:
        rows, columns = (self.members[:, self.parts[k]] for k in place)
        dominance = None if self.dominance is None else self.dominance[place]
        return Tile(rows, columns, place[0] == place[1], self.additive[place], dominance)


Relationships: TypeAlias = list[Families]


def precision(size: int) -> type[np.floating[Any]]:
    return np.float64 if size <= LARGEST_EXACT else np.float32


def _lower_tiles(size: int) -> Iterator[tuple[Place, slice, slice]]:
    parts = spans(size, _TILE)
    for i, rows in enumerate(parts):
        for j, columns in enumerate(parts[: i + 1]):
            yield (i, j), rows, columns


def family_labels(matrix: sparse.coo_array) -> Ints:
    """Samples share a label if a chain of relationships joins them."""
    return np.asarray(connected_components(matrix, directed=False)[1], np.int64)


def from_sparse(matrix: sparse.coo_array, labels: Ints) -> Relationships:
    """`matrix` has each relationship once, in either triangle."""
    sizes = np.bincount(labels)[labels]
    order = np.lexsort((labels, sizes))
    family = np.empty(len(labels), np.int64)
    member = np.empty(len(labels), np.int64)
    relationships = []
    for size in np.unique(sizes).tolist():
        members = order[sizes[order] == size].reshape(-1, size)
        family[members], member[members] = np.indices(members.shape)
        own = sizes[matrix.row] == size
        rows = matrix.row[own]
        columns = matrix.col[own]
        blocks = np.zeros((len(members), size, size), precision(size))
        blocks[family[rows], member[rows], member[columns]] = matrix.data[own]
        blocks[family[rows], member[columns], member[rows]] = matrix.data[own]
        relationships.append(Families.of_blocks(members, blocks))
    return relationships


def additive_tiles(genotypes: Genotypes, threads: int, meter: Meter) -> dict[Place, Blocks]:
    """The cross-products of the centred allele counts. A missing call takes the variant's mean."""
    return _cross_products(genotypes, False, threads, meter)


def dominance_tiles(genotypes: Genotypes, threads: int, meter: Meter) -> dict[Place, Blocks]:
    """The same for the heterozygotes, less what the counts predict of them under Hardy-Weinberg."""
    return _cross_products(genotypes, True, threads, meter)


def _cross_products(
    genotypes: Genotypes, of_dominance: bool, threads: int, meter: Meter
) -> dict[Place, Blocks]:
    samples = len(genotypes.sample_rows)
    kind = precision(samples)
    layout = list(_lower_tiles(samples))
    tiles: dict[Place, Blocks] = {
        place: np.zeros((1, rows.stop - rows.start, columns.stop - columns.start), kind)
        for place, rows, columns in layout
    }

    def coded(part: slice) -> Blocks:
        dosages = genotypes.dosages(part).astype(kind, copy=False)
        p = np.nan_to_num(genotypes.frequencies[part, None])
        values = dosages - (np.rint(2 * p * _GRID) / _GRID).astype(kind)
        if of_dominance:
            values = (1 - np.abs(dosages - 1) - 2 * p * (1 - p) - (1 - 2 * p) * values).astype(kind)
        if (genotypes.called[part] < samples).any():
            values[np.isnan(values)] = 0
        return values

    def add(entry: tuple[Place, slice, slice]) -> None:
        place, rows, columns = entry
        tiles[place][0] += block[:, rows].T @ block[:, columns]

    parts = spans(len(genotypes.variant_rows), max(_VALUES_AT_ONCE // samples, 256))
    for block in thread_map(coded, parts, threads):
        list(thread_map(add, layout, threads))
        meter.advance(len(block))
    return tiles
