"""Cholesky factors of many small matrices at once.

The batch is the last axis, and each problem's arithmetic runs in one order. So its result never
depends on its batch, as it would through BLAS. The loops are in kernels/binding/cholesky.cpp.
"""

import numpy as np

from gpu_epistasis import _kernels
from gpu_epistasis.arrays import Bools, Floats

# A column is redundant when the earlier ones explain all but this share of its sum of squares.
REDUNDANT = 1e-10


def factor(matrices: Floats, floor: float = 0.0) -> tuple[Floats, Bools]:
    """Lower factors [p, p, batch], and which columns [p, batch] were redundant.

    A redundant column is left out: its column of the factor is zero. Sums of squares below `floor`
    are judged as if they were that large, for matrices that were made by subtraction.
    """
    return _kernels.cholesky_factor(np.ascontiguousarray(matrices, np.float64), floor, REDUNDANT)


def forward(lower: Floats, right: Floats) -> Floats:
    """Solve L x = right, with zeros for the redundant columns."""
    return _substitute(lower, right, transposed=False)


def backward(lower: Floats, right: Floats) -> Floats:
    """Solve L' x = right, with zeros for the redundant columns."""
    return _substitute(lower, right, transposed=True)


def _substitute(lower: Floats, right: Floats, transposed: bool) -> Floats:
    """`right` may have axes before the batch's, for several right-hand sides of each factor."""
    size = len(right)
    batch = lower.shape[-1]
    if not right.size:
        return right.copy()
    factors = np.ascontiguousarray(lower[:size, :size]).reshape(size, size, batch)
    sides = np.ascontiguousarray(right, np.float64).reshape(size, -1, batch)
    return _kernels.cholesky_substitute(factors, sides, transposed).reshape(right.shape)


def solve(lower: Floats, right: Floats) -> Floats:
    """Solve L L' x = right."""
    return backward(lower, forward(lower, right))


def inverse_column(lower: Floats, k: int) -> Floats:
    """Column k of the inverse of L."""
    unit = np.zeros(lower.shape[1:])
    unit[k] = 1
    return forward(lower, unit)


def ordered_sum(terms: Floats) -> Floats:
    """The sum over the first axis. NumPy's own changes its order with the array's shape."""
    total: Floats = terms[0].copy()
    for term in terms[1:]:
        total += term
    return total
