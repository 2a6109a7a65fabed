"""Dosages as int8 limbs, with the numbers that bound their rounding (kernels/common/dosage.h)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.engine.bounds import Bound, signed_digits
from gpu_epistasis.engine.packing import WORD_BITS, Packed
from gpu_epistasis.engine.stores import RowStore
from gpu_epistasis.resources import spans, thread_map

CALLED, CENTRED, SQUARED, TRAIT, TRAIT_CENTRED = range(5)
_BASE = 254  # digits within +-127
_MOST_LIMBS = 3
_LEADING_NUMBERS = 2
_OPERAND_NUMBERS = 6
_VALUES_AT_ONCE = 2**17
_PROBED_VARIANTS = 64
# A typical variant's rounding error, over its spread, that one limb may leave. In a numerator that
# times the root of the sample count is what a z-score gains; in a denominator it is relative.
_NUMERATOR_ERROR = 0.45
_DENOMINATOR_ERROR = 0.01


@dataclass(frozen=True)
class _Operands:
    """Makes the operands of a run of variants, in each group."""

    genotypes: Packed
    trait: Floats | None  # by slot

    def groups(self) -> list[slice]:
        layout = self.genotypes.layout
        start = 0
        slots = []
        for size in layout.group_sizes:
            slots.append(slice(start, start + size))
            start += -(-size // WORD_BITS) * WORD_BITS
        return slots

    def of(self, variants: Ints) -> tuple[Floats, list[list[Floats]]]:
        """The leading numbers, and [group][operand] arrays of variants by samples."""
        assert self.genotypes.dosages is not None
        planes = self.genotypes.planes.take(variants)
        dosages = self.genotypes.dosages.take(variants)
        gone = (planes[:, 0] & planes[:, 1]).view(np.uint8)
        called: Floats = np.float64(1) - np.unpackbits(gone, axis=1, bitorder="little")
        samples = sum(called[:, slots].sum(axis=1) for slots in self.groups())
        leading = np.zeros((len(variants), _LEADING_NUMBERS))
        leading[:, 0] = dosages.sum(axis=1, dtype=np.float64) / np.maximum(samples, 1)
        centred = (dosages - leading[:, :1]) * called
        operands: list[Floats] = [called, centred]
        if self.trait is not None:
            leading[:, 1] = ((1 - called) * self.trait**2).sum(axis=1)
            operands += [centred**2, called * self.trait, centred * self.trait]
        return leading, [[operand[:, slots] for operand in operands] for slots in self.groups()]


def _round(values: Floats, limbs: int) -> tuple[Floats, Floats]:
    """Digits [limb, variant, sample], and the numbers [variant, 6] in the kernels' order.

    Each variant's range is spread over the digits' whole range. The offset that this takes needs
    no record, since the kernels use the digits only about their mean.
    """
    mean = values.mean(axis=1, keepdims=True)
    if not limbs:
        return np.empty((0, *values.shape)), np.pad(mean, ((0, 0), (0, _OPERAND_NUMBERS - 1)))
    low = values.min(axis=1, keepdims=True)
    high = values.max(axis=1, keepdims=True)
    step = np.maximum(high - low, 1e-100) / _BASE**limbs
    scaled = (values - (low + high) / 2) / step
    whole = np.rint(scaled)
    digits = signed_digits(whole, _BASE, limbs)
    root = np.sqrt(values.shape[1])
    error = (scaled - whole).std(axis=1) * root
    lower = (
        np.sqrt(((whole - digits[0] * _BASE ** (limbs - 1)) ** 2).sum(axis=1)) if limbs > 1 else 0
    )
    lengths = np.broadcast_arrays(whole.std(axis=1) * root + error, error, lower)
    numbers = [mean[:, 0], whole.mean(axis=1), step[:, 0], *(step[:, 0] * x for x in lengths)]
    return digits, np.column_stack(numbers)


def _limbs_needed(operands: _Operands, planes: list[tuple[int, int, int]]) -> list[int]:
    count = len(operands.genotypes.planes)
    samples = operands.genotypes.layout.samples
    probed = np.unique(np.linspace(0, count - 1, _PROBED_VARIANTS).astype(np.int64))
    ratios = []
    for part in spans(len(probed), _VALUES_AT_ONCE // samples):
        numbers = np.array([_round(values, 1)[1] for values in operands.of(probed[part])[1][0]])
        ratios.append(numbers[:, :, 4] / np.maximum(numbers[:, :, 3], 1e-90))
    used = {operand for _, a, b in planes for operand in (a, b)}
    limbs = []
    for operand, ratio in enumerate(np.median(np.hstack(ratios), axis=1)):
        allowed = _DENOMINATOR_ERROR if operand == SQUARED else _NUMERATOR_ERROR / np.sqrt(samples)
        needed = 1 + sum(ratio / _BASE**extra > allowed for extra in range(_MOST_LIMBS - 1))
        limbs.append(int(needed) if operand in used else 0)
    return limbs


def _planes(linear: bool, missing: bool) -> list[tuple[int, int, int]]:
    """(plane, row operand, column operand) in one group. With complete data the host has the
    products with a constant operand."""
    side = 3 if linear else 2
    planes = [(side * a + b, a, b) for a in range(side) for b in range(side)]
    if linear:
        planes += [(9 + 2 * a + b, TRAIT + a, b) for a in range(2) for b in range(2)]
    return [plane for plane in planes if missing or not {CALLED, TRAIT} & set(plane[1:])]


def dosage_bound(
    genotypes: Packed, trait: Floats | None, threads: int, path: Path | None = None
) -> Bound:
    """The allelic test on dosages or, given a trait with a value per sample, the linear one."""
    layout = genotypes.layout
    missing = genotypes.any_missing
    centred = None if trait is None else layout.by_slot((trait - trait.mean()) / trait.std())
    operands = _Operands(genotypes, centred)
    planes = _planes(trait is not None, missing)
    limbs = _limbs_needed(operands, planes)
    starts = np.cumsum([0, *limbs]).tolist()
    store = RowStore((len(genotypes.planes), starts[-1], len(layout.slot_samples)), np.int8, path)

    def convert(part: slice) -> Floats:
        leading, groups = operands.of(np.arange(part.start, part.stop))
        rows = np.zeros((len(leading), *store.shape[1:]), np.int8)
        numbers = [leading]
        for slots, group in zip(operands.groups(), groups, strict=True):
            for operand, values in enumerate(group):
                digits, own = _round(values, limbs[operand])
                rows[:, starts[operand] : starts[operand + 1], slots] = digits.swapaxes(0, 1)
                numbers.append(own)
        store.write(part.start, rows)
        return np.hstack(numbers)

    parts = spans(len(store), _VALUES_AT_ONCE // layout.samples)
    products = [
        (
            group,
            starts[a] + i,
            starts[b] + j,
            4 * group + plane,
            _BASE ** (limbs[a] + limbs[b] - 2 - i - j),
        )
        for group in range(len(layout.group_sizes))
        for plane, a, b in planes
        for i in range(limbs[a])
        for j in range(limbs[b] if i == 0 else 1)
    ]
    test = "dosage_allelic" if trait is None else "dosage_linear"
    return Bound(
        f"{test}_missing" if missing else test,
        layout,
        store,
        missing,
        np.concatenate(list(thread_map(convert, parts, threads))),
        (0.0 if centred is None else float(np.sum(centred**2)), 0.0),
        products=np.array(products, np.int64),
    )
