"""A test of kernels/common, with the arrays that its kernels read."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.engine.packing import Layout, Packed
from gpu_epistasis.engine.stores import RowStore
from gpu_epistasis.engine.sums import PairSums
from gpu_epistasis.resources import spans, thread_map

_WEIGHT_BITS = 12
# The rounded trait may lie this many standard deviations from the real one, in Euclidean
# distance. A screen's z-score can be overstated by as much, which only adds candidates.
_TRAIT_ROUNDING = 0.25
_MOST_LIMBS = 4


@dataclass(frozen=True)
class Bound:
    test: str  # a name in kernels/common/tests.h
    layout: Layout
    rows: RowStore  # bit planes, or int8 limbs for a test on dosages
    any_missing: bool
    numbers: Floats  # [variant, k]
    values: tuple[float, float] = (0.0, 0.0)
    # The rounded trait, [limb, slot], as digits of base 2^weight_bits.
    weights: NDArray[np.int16] = field(default_factory=lambda: np.empty((0, 0), np.int16))
    weight_bits: int = 0  # for dosages, the bits of a limb
    # For dosages: rows of (group, row limb, column limb, plane, factor).
    products: Ints = field(default_factory=lambda: np.empty((0, 5), np.int64))

    @property
    def on_dosages(self) -> bool:
        return bool(len(self.products))

    @property
    def limbs(self) -> int:
        return self.rows.shape[1] if self.on_dosages else len(self.weights)


def count_bound(test: str, genotypes: Packed, value: float = 0.0) -> Bound:
    """A test that needs nothing but genotype counts."""
    numbers = np.empty((len(genotypes.planes), 0))
    return Bound(
        test, genotypes.layout, genotypes.planes, genotypes.any_missing, numbers, (value, 0.0)
    )


def linear_bound(genotypes: Packed, trait: Floats, threads: int) -> Bound:
    """The linear test on hard calls, for a trait with a value per sample."""
    layout = genotypes.layout
    # A limb's sums, of at most 4 * 2^(bits - 1) a sample, must fit 32 bits.
    bits = min(_WEIGHT_BITS, 30 - layout.samples.bit_length())
    centred = trait - trait.mean()
    for limbs in range(1, _MOST_LIMBS + 1):
        scaled = centred * ((2 ** (bits * limbs - 1) - 2) / np.abs(centred).max())
        rounded = _round_to_zero_sum(scaled)
        rounding = float(np.sqrt(np.sum((scaled - rounded) ** 2)))
        if rounding <= _TRAIT_ROUNDING * scaled.std():
            break
    values = layout.by_slot(np.column_stack([np.ones(len(trait)), rounded, scaled, 0 * trait]))

    def numbers(part: slice) -> Floats:
        variants = np.arange(part.start, part.stop)
        sums = PairSums(genotypes, variants, variants)
        missing = sums.missing_products(values)
        return np.column_stack([sums.term_sums(values)[0, 1], missing[0, 1], missing[2, 2]])

    parts = spans(len(genotypes.planes), 2**24 // layout.samples)
    return Bound(
        "linear",
        layout,
        genotypes.planes,
        genotypes.any_missing,
        np.concatenate(list(thread_map(numbers, parts, threads))),
        (float(np.sum(scaled**2)), rounding),
        signed_digits(values[:, 1], 2**bits, limbs).astype(np.int16),
        bits,
    )


def _round_to_zero_sum(values: Floats) -> Floats:
    """Whole numbers that keep the sum of zero: those nearest to a half round the other way."""
    rounded = np.floor(values)
    largest_remainders = np.argsort(rounded - values, kind="stable")
    rounded[largest_remainders[: round(-rounded.sum())]] += 1
    return rounded


def signed_digits(whole: Floats, base: int, count: int) -> Floats:
    """Digits within +-base/2, highest first, along a new first axis."""
    digits = []
    for _ in range(count - 1):
        higher = np.rint(whole / base)
        digits.append(whole - base * higher)
        whole = higher
    return np.array([whole, *digits[::-1]])
