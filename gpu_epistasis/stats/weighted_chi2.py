"""Tails of weighted sums of chi-square variables, as minus log10 P, a batch of rows at a time.

The moment generating function is inverted along a contour through its saddlepoint. There the
integrand is largest and hardly oscillates, so the relative accuracy is the same in any tail.
"""

from dataclasses import dataclass

import numpy as np

from gpu_epistasis.arrays import Bools, Floats, Ints
from gpu_epistasis.stats.stacks import dots

_STEP = 0.05
_NODES_AT_ONCE = 32
_LAST_NODE = 1600
_NEGLIGIBLE = 1e-16
# Factors multiplied before one logarithm is taken. Their product cannot overflow by the last node,
# and its phase moves by well under pi a step.
_GROUP = 8
_SADDLE_STEPS = 200
# A sum this far below its largest weight has P = 1 to double precision.
_AS_ZERO = 1e-40


@dataclass(frozen=True)
class _Forms:
    """Pr(sum(weights * chi2(1)) + bulk * chi2(bulk_df) > x). The largest weight is 1."""

    weights: Floats
    bulk: Floats
    bulk_df: int
    x: Floats

    def take(self, rows: Ints | Bools) -> "_Forms":
        return _Forms(self.weights[rows], self.bulk[rows], self.bulk_df, self.x[rows])

    def slopes(self, c: Floats) -> tuple[Floats, Floats]:
        """The first two derivatives at c of the log of the integrand."""
        tilted = self.weights / (1 - 2 * c[:, None] * self.weights)
        bulk = self.bulk / (1 - 2 * c * self.bulk)
        first = tilted.sum(axis=1) + self.bulk_df * bulk - self.x - 1 / c
        return first, 2 * (dots(tilted, tilted) + self.bulk_df * bulk**2) + 1 / c**2


def weighted_chi2_log10p(weights: Floats, statistic: Floats) -> Floats:
    """Pr(sum of weights[row] * chi2(1) > statistic[row]). Negative weights count as rounding."""
    largest = weights.max(axis=1)
    result = np.where((largest > 0) & np.isfinite(statistic), 0.0, np.nan)
    rows = (result == 0) & (statistic > _AS_ZERO * largest)
    scaled = np.maximum(weights[rows], 0.0) / largest[rows, None]
    forms = _Forms(scaled, np.zeros(len(scaled)), 0, statistic[rows] / largest[rows])
    result[rows] = _log10p(forms, np.full(len(scaled), 0.5))
    return result


def ratio_log10p(eigenvalues: Floats, ratio: Floats, dimension: int) -> Floats:
    """Pr(z'Mz / z'z > ratio) for a standard normal z of that dimension.

    Each row holds M's eigenvalues in ascending order; zeros may be left out or be in excess.
    A ratio that reaches the largest eigenvalue has no tail, and gives NaN.
    """
    weights = np.maximum(eigenvalues[:, -dimension:], 0.0) - ratio[:, None]
    largest = weights[:, -1]
    bulk_df = dimension - weights.shape[1]
    negatives = np.count_nonzero(weights < 0, axis=1) + bulk_df
    result = np.where(largest > 0, 0.0, np.nan)
    rows = (largest > 0) & (negatives > 0) & (ratio > _AS_ZERO * largest)
    bulk = np.where(bulk_df > 0, -ratio[rows] / largest[rows], 0.0)
    forms = _Forms(weights[rows] / largest[rows, None], bulk, bulk_df, np.zeros(len(bulk)))
    # Many negative terms act as a constant, whose oscillation only a bent contour damps. With few
    # of them, a bend would pass too near the positive terms' branch points.
    result[rows] = _log10p(forms, np.where(5 * negatives[rows] >= dimension, 0.5, 0.0))
    return result


def _log10p(forms: _Forms, bend: Floats) -> Floats:
    c = _saddlepoint(forms)
    log_peak = -c * forms.x - 0.5 * (
        np.log1p(-2 * c[:, None] * forms.weights).sum(axis=1)
        + forms.bulk_df * np.log1p(-2 * c * forms.bulk)
    )
    integral = _integral(forms, c, bend)
    # Left of the pole at zero, the integral is minus the lower tail.
    log_tail = log_peak + np.log(np.abs(integral))
    log_tail[c < 0] = np.log1p(-np.exp(log_tail[c < 0]))
    result: Floats = np.maximum(-log_tail / np.log(10.0), 0.0) + 0.0
    return result


def _saddlepoint(forms: _Forms) -> Floats:
    """By Newton's method within a bracket. Any point near it serves equally well."""
    upper = forms.x >= forms.weights.sum(axis=1) + forms.bulk_df * forms.bulk
    lowest = np.minimum(forms.weights.min(axis=1), forms.bulk)
    reach = np.where(lowest < 0, -2 * lowest, forms.x / (forms.weights.shape[1] / 2 + 2))
    low = np.where(upper, 0.0, -1 / reach)
    high = np.where(upper, 0.5, 0.0)
    c: Floats = (low + high) / 2
    for _ in range(_SADDLE_STEPS):
        first, second = forms.slopes(c)
        moving = first * first > 1e-3 * second
        if not moving.any():
            break
        low = np.where(first < 0, c, low)
        high = np.where(first < 0, high, c)
        newton = c - first / second
        inside = (newton > low) & (newton < high)
        c = np.where(moving, np.where(inside, newton, (low + high) / 2), c)
    return c


def _integral(forms: _Forms, c: Floats, bend: Floats) -> Floats:
    """Trapezoids on s = c + width * (bend * (cosh u - 1) + i sinh u), relative to the peak."""
    count, terms = forms.weights.shape
    width = forms.slopes(c)[1] ** -0.5
    rates = np.zeros((count, -(-terms // _GROUP) * _GROUP))
    rates[:, :terms] = 2 * forms.weights / (1 - 2 * c[:, None] * forms.weights)
    grouped = rates.reshape(count, _GROUP, rates.shape[1] // _GROUP, 1)
    bulk_rate = 2 * forms.bulk / (1 - 2 * c * forms.bulk)
    phases = np.zeros((count, grouped.shape[2], 1))
    total = width / c / 2
    rows = np.arange(count)
    for start in range(1, _LAST_NODE, _NODES_AT_ONCE):
        u = _STEP * np.arange(start, start + _NODES_AT_ONCE)
        scale = width[rows, None]
        lean = bend[rows, None]
        shift = scale * (lean * (np.cosh(u) - 1) + 1j * np.sinh(u))
        product = 1 - grouped[rows, 0] * shift[:, None]
        for member in range(1, _GROUP):
            product *= 1 - grouped[rows, member] * shift[:, None]
        phase = np.angle(product)
        turns = np.rint(np.diff(phase, prepend=phases[rows]) / (2 * np.pi))
        phase -= 2 * np.pi * turns.cumsum(axis=2)
        phases[rows] = phase[:, :, -1:]
        logs = np.log(np.abs(product)).sum(axis=1) + 1j * phase.sum(axis=1)
        if forms.bulk_df:
            logs += forms.bulk_df * np.log(1 - bulk_rate[rows, None] * shift)
        values = np.exp(-0.5 * logs - shift * forms.x[rows, None])
        values *= scale * (lean * np.sinh(u) + 1j * np.cosh(u)) / (c[rows, None] + shift)
        total[rows] += values.imag.sum(axis=1)
        rows = rows[np.abs(values[:, -1]) > _NEGLIGIBLE * np.abs(total[rows])]
        if not rows.size:
            break
    total[rows] = np.nan
    result: Floats = total * _STEP / np.pi
    return result
