"""Which effects a model has, their order in a sweep, and where each is kept.

Main columns are numbered additive first, then dominance. A pair is two columns first < second of
different variants. Pairs are kept row by row in bands: rectangles of the triangle, whose cells
outside the model stay zero.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_epistasis.analyses.bayes.options import KINDS
from gpu_epistasis.arrays import Ints
from gpu_epistasis.resources import spans

BAND_ROWS = 128
NO_KIND = len(KINDS)


@dataclass(frozen=True)
class Band:
    """The pairs of columns [top, bottom) with columns [left, right), from `offset` of an array."""

    top: int
    bottom: int
    left: int
    right: int
    offset: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def cells(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    def rows(self, top: int, bottom: int) -> "Band":
        offset = self.offset + (top - self.top) * self.shape[1]
        return Band(top, min(bottom, self.bottom), self.left, self.right, offset)

    def pairs(self, cells: Ints) -> tuple[Ints, Ints]:
        """The two columns of cells that are counted from the band's start."""
        row, column = np.divmod(cells, self.shape[1])
        return self.top + row, self.left + column

    def grid(self) -> tuple[Ints, Ints]:
        """The two columns of every cell, as arrays that broadcast."""
        return np.arange(self.top, self.bottom)[:, None], np.arange(self.left, self.right)


@dataclass(frozen=True)
class Terms:
    variants: int
    kinds: tuple[str, ...]
    band_rows: int = BAND_ROWS

    @property
    def dominance(self) -> bool:
        return any("d" in kind for kind in self.kinds)

    @property
    def columns(self) -> int:
        return self.variants * (1 + self.dominance)

    @property
    def main(self) -> Ints:
        """The columns that have a main effect."""
        start = 0 if "a" in self.kinds else self.variants
        return np.arange(start, self.variants * (1 + ("d" in self.kinds)))

    @property
    def pair_count(self) -> int:
        return sum(len(kind) == 2 for kind in self.kinds) * self.variants * (self.variants - 1) // 2

    @property
    def cell_count(self) -> int:
        return self.bands[-1].cells.stop if self.bands else 0

    @cached_property
    def bands(self) -> list[Band]:
        p = self.variants
        bands = []
        offset = 0
        for start in (0, p):
            for rows in spans(p, self.band_rows):
                after = rows.start + 1
                reach = {"aa": (after, p), "da": (p, p + rows.stop - 1), "ad": (p + after, 2 * p)}
                reach = {"dd": reach["ad"]} if start else reach
                ends = [(a, b) for kind, (a, b) in reach.items() if kind in self.kinds and a < b]
                if ends:
                    left = min(ends)[0]
                    right = max(right for _, right in ends)
                    bands.append(Band(start + rows.start, start + rows.stop, left, right, offset))
                    offset += bands[-1].size
        return bands

    def kind(self, first: Ints, second: Ints | None) -> Ints:
        """Places in KINDS, or NO_KIND. The first letter is for the earlier variant."""
        dominant, one = np.divmod(first, self.variants)
        if second is None:
            return dominant
        also, other = np.divmod(second, self.variants)
        kinds = 2 + 2 * dominant + also + (one > other)
        return np.where((first < second) & (one != other), kinds, NO_KIND)

    def variants_of(self, first: Ints, second: Ints | None) -> tuple[Ints, Ints]:
        """The earlier variant and the later one, which is -1 for a main effect."""
        if second is None:
            return first % self.variants, np.full(len(first), -1)
        one = first % self.variants
        other = second % self.variants
        return np.minimum(one, other), np.maximum(one, other)
