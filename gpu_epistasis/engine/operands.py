"""Dosages as int8 limbs, and the numbers that bound their rounding (kernels/common/operands.h)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis import _kernels
from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.engine.bounds import Bound
from gpu_epistasis.engine.cuda import probe
from gpu_epistasis.engine.instruction_sets import cpu_kernel
from gpu_epistasis.engine.packing import Packed
from gpu_epistasis.engine.stores import RowStore
from gpu_epistasis.resources import spans, thread_map

CALLED, CENTRED, SQUARED, TRAIT, TRAIT_CENTRED = range(5)
LEADING_NUMBERS = 2
MEAN, ROUNDED_MEAN, STEP, SPREAD, ERROR = range(5)
FULL_BITS = 8
SMALL_BITS = 6
# These kernel sets multiply small digits about this many times as fast as full bytes.
_SMALL_DIGIT_KERNELS = ("avx2", "avx512bw")
_SMALL_DIGIT_GAIN = 1.6
_MOST_LIMBS = 3
_VALUES_AT_ONCE = 2**20
_PROBED_VARIANTS = 21
# A typical variant's rounding error, over its spread, that the limbs may leave. In a numerator that
# times the root of the sample count is what a z-score gains; in a denominator it is relative.
_NUMERATOR_ERROR = 0.55
_DENOMINATOR_ERROR = 0.05


@dataclass(frozen=True)
class _Rounding:
    """Digits of so many bits, and how many of them each operand gets."""

    genotypes: Packed
    trait: Floats  # by slot; empty for the allelic test
    bits: int
    limbs: list[int]

    @property
    def base(self) -> int:
        return (1 << self.bits) - 2

    def of(self, variants: range) -> tuple[NDArray[np.int8], Floats]:
        """Digits [variant, limb, slot], and numbers [variant, k]."""
        assert self.genotypes.dosages is not None
        return _kernels.round_operands(
            self.genotypes.planes.panel(variants),
            self.genotypes.dosages.panel(variants),
            self.genotypes.layout.group_sizes,
            variants.start,
            self.trait,
            self.limbs,
            self.bits,
        )

    def planes(self) -> list[tuple[int, int, int]]:
        """(plane, row operand, column operand) in one group. With complete data the host has the
        products with a constant operand."""
        side = 3 if self.trait.size else 2
        planes = [(side * a + b, a, b) for a in range(side) for b in range(side)]
        if self.trait.size:
            planes += [(9 + 2 * a + b, TRAIT + a, b) for a in range(2) for b in range(2)]
        if self.genotypes.any_missing:
            return planes
        return [plane for plane in planes if not {CALLED, TRAIT} & set(plane[1:])]

    def products(self) -> Ints:
        """As `Bound.products`."""
        limbs = self.limbs
        starts = np.cumsum([0, *limbs])
        products = []
        for group in range(len(self.genotypes.layout.group_sizes)):
            for plane, a, b in self.planes():
                for i, j in np.ndindex(limbs[a], limbs[b]):
                    factor = self.base ** (limbs[a] + limbs[b] - 2 - i - j)
                    products.append(
                        (group, starts[a] + i, starts[b] + j, 4 * group + plane, factor)
                    )
        return np.array(products, np.int64)


def _rounding(genotypes: Packed, trait: Floats, bits: int) -> _Rounding:
    """With the limbs that a typical variant needs."""
    operands = 5 if trait.size else 2
    single = _Rounding(genotypes, trait, bits, [1] * operands)
    probed = np.unique(np.linspace(0, len(genotypes.planes) - 1, _PROBED_VARIANTS).astype(int))
    numbers = np.concatenate([single.of(range(variant, variant + 1))[1] for variant in probed])
    by_group = numbers[:, LEADING_NUMBERS:].reshape(len(probed), -1, operands, ERROR + 1)
    # The smallest group is the noisiest, and so sets the margin of a contrast.
    sizes = genotypes.layout.group_sizes
    smallest = by_group[:, np.argmin(sizes)]
    ratios = np.median(smallest[..., ERROR] / np.maximum(smallest[..., SPREAD], 1e-90), axis=0)
    numerator_error = _NUMERATOR_ERROR / np.sqrt(max(min(sizes), 1))
    used = {operand for _, a, b in single.planes() for operand in (a, b)}
    limbs = []
    for operand, ratio in enumerate(ratios):
        allowed = _DENOMINATOR_ERROR if operand == SQUARED else numerator_error
        needed = 1 + sum(ratio / single.base**extra > allowed for extra in range(_MOST_LIMBS - 1))
        limbs.append(int(needed) if operand in used else 0)
    return _Rounding(genotypes, trait, bits, limbs)


def _fastest_rounding(genotypes: Packed, trait: Floats) -> _Rounding:
    """The choice changes how many candidates the host must judge, and never a result."""
    full = _rounding(genotypes, trait, FULL_BITS)
    if cpu_kernel() not in _SMALL_DIGIT_KERNELS or probe.driver_version():
        return full
    small = _rounding(genotypes, trait, SMALL_BITS)
    return small if len(small.products()) < _SMALL_DIGIT_GAIN * len(full.products()) else full


def dosage_bound(
    genotypes: Packed, trait: Floats | None, threads: int, path: Path | None = None
) -> Bound:
    """The allelic test on dosages or, given a trait with a value per sample, the linear one."""
    layout = genotypes.layout
    centred = np.empty(0)
    if trait is not None:
        centred = layout.by_slot((trait - trait.mean()) / trait.std())
    rounding = _fastest_rounding(genotypes, centred)
    shape = (len(genotypes.planes), sum(rounding.limbs), len(layout.slot_samples))
    store = RowStore(shape, np.int8, path)

    def convert(part: slice) -> Floats:
        digits, numbers = rounding.of(range(part.start, part.stop))
        store.write(part.start, digits)
        return numbers

    parts = spans(len(store), _VALUES_AT_ONCE // layout.samples)
    test = "dosage_allelic" if trait is None else "dosage_linear"
    return Bound(
        f"{test}_missing" if genotypes.any_missing else test,
        layout,
        store,
        genotypes.any_missing,
        np.concatenate(list(thread_map(convert, parts, threads))),
        (float(np.sum(centred**2)), 0.0),
        weight_bits=rounding.bits,
        products=rounding.products(),
    )
