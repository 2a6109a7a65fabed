"""Far tails of a score, sum(x r), from the distribution of each sample's residual r.

`weights[term, sample]` are the x, and `score[term]` is the observed sum. One term gets the tail of
Barndorff-Nielsen's r*. Several get the chi-square tail of twice their large-deviation rate, whose
relative error stays small as far out.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.stats.tails import chi2_log10p

# At each sample's own argument: the sum of the cumulant functions, and each one's two derivatives.
Cumulants: TypeAlias = Callable[[Floats], tuple[float, Floats, Floats]]

_BINS = 64
_MOST_STEPS = 80
_LARGEST_EXPONENT = 300.0
_SETTLED = 1e-7
# Nearer to the mean than this rate, r* divides rounding by rounding.
_CENTRAL_RATE = 0.02
# A second tail that lies this many natural logarithms below the first adds nothing to it.
_NEGLIGIBLE = 25.0


@dataclass(frozen=True)
class _Saddle:
    rate: float  # the largest t'u - K(t)
    tilt: Floats  # the t that gives it
    curvature: Floats  # K''(t)


def resampled_log10p(
    weights: Floats, score: Floats, residuals: Floats, strata: Sequence[slice] = (slice(None),)
) -> float:
    """Each r is drawn from the residuals of its stratum, which allows for skew, ties and outliers.

    The tail of one term is the chance of a score at least as far from zero, on either side.
    """
    each = [_resampling(residuals[rows] - residuals[rows].mean()) for rows in strata]

    def cumulants(arguments: Floats) -> tuple[float, Floats, Floats]:
        parts = (own(arguments[rows]) for own, rows in zip(each, strata, strict=True))
        totals, slopes, curvatures = zip(*parts, strict=True)
        return sum(totals), np.concatenate(slopes), np.concatenate(curvatures)

    saddle = _saddle(weights, score, cumulants)
    if len(score) > 1:
        return _joint_log10p(saddle)
    opposite = _saddle(weights, -score, cumulants, saddle.rate + _NEGLIGIBLE)
    return _as_log10p(float(np.logaddexp(_log_tail(saddle), _log_tail(opposite))))


def flipped_log10p(weights: Floats, score: Floats, residuals: Floats) -> float:
    """Each r keeps its size and takes either sign, which allows for unequal variances."""

    def cumulants(arguments: Floats) -> tuple[float, Floats, Floats]:
        size = np.abs(arguments)
        slopes = np.tanh(arguments)
        log_cosh = size - np.log1p(np.abs(slopes))
        return float(log_cosh.sum()), slopes, 1 - slopes * slopes

    return _doubled_log10p(_saddle(weights * residuals, score, cumulants))


def bernoulli_log10p(weights: Floats, score: Floats, fitted: Floats) -> float:
    """Each r is a case or control, less its `fitted` chance of being a case: for few cases.

    The tail of one term is twice that on the score's own side, as with a likelihood ratio.
    """

    def cumulants(arguments: Floats) -> tuple[float, Floats, Floats]:
        # E exp(t y) is 1 + gained.
        gained = fitted * np.expm1(np.minimum(arguments, _LARGEST_EXPONENT))
        tilted = (fitted + gained) / (1 + gained)
        total = np.log1p(gained).sum() - arguments @ fitted
        return float(total), tilted - fitted, tilted * (1 - tilted)

    return _doubled_log10p(_saddle(weights, score, cumulants))


def poisson_log10p(weights: Floats, score: Floats, expected: Floats) -> float:
    """Each r is a count of events, less its `expected` count: for a Cox model with few events."""

    def cumulants(arguments: Floats) -> tuple[float, Floats, Floats]:
        gained = expected * np.expm1(np.minimum(arguments, _LARGEST_EXPONENT))
        return float(gained.sum() - expected @ arguments), gained, gained + expected

    return _doubled_log10p(_saddle(weights, score, cumulants))


def _resampling(residuals: Floats) -> Cumulants:
    """The empirical cumulant function, in time that grows with the samples and not their square.

    A bin of residuals becomes two points with its mean and variance. The function is exact at the
    mean of each bin of arguments, and a parabola around it.
    """
    places, counts, means = _binned(residuals)
    spreads = np.sqrt(np.bincount(places, (residuals - means[places]) ** 2) / counts)
    points = np.concatenate([means - spreads, means + spreads])
    log_shares = np.log(np.tile(counts, 2) / (2 * len(residuals)))

    def cumulants(arguments: Floats) -> tuple[float, Floats, Floats]:
        places, counts, centres = _binned(arguments)
        exponents = centres[:, None] * points + log_shares
        largest = exponents.max(axis=1)
        tilted = np.exp(exponents - largest[:, None])
        totals = tilted.sum(axis=1)
        slopes = tilted @ points / totals
        variances = (tilted * (points - slopes[:, None]) ** 2).sum(axis=1) / totals
        offsets = arguments - centres[places]
        curvatures = variances[places]
        rises = curvatures * offsets
        total = counts @ (largest + np.log(totals)) + rises @ offsets / 2
        return float(total), slopes[places] + rises, curvatures

    return cumulants


def _binned(values: Floats) -> tuple[Ints, Ints, Floats]:
    """Each value's place among the occupied bins of equal width, and their counts and means."""
    lowest = values.min()
    width = (values.max() - lowest) / _BINS or 1.0
    bins = ((values - lowest) / width).astype(np.int64)
    counts = np.bincount(bins)
    occupied = counts > 0
    means = np.bincount(bins, values)[occupied] / counts[occupied]
    return (np.cumsum(occupied) - 1)[bins], counts[occupied], means


def _saddle(
    weights: Floats, score: Floats, cumulants: Cumulants, enough: float = math.inf
) -> _Saddle:
    """Newton's method with halved steps. It stops early once the rate passes `enough`."""
    best = None
    step: Floats = np.zeros(len(score))
    tilt = step
    for _ in range(_MOST_STEPS):
        total, slopes, curvatures = cumulants((tilt + step) @ weights)
        rate = float((tilt + step) @ score) - total
        if best is not None and not rate >= best.rate:
            step = step / 2
            if np.abs(step).max() < _SETTLED * np.abs(tilt).max():
                break
            continue
        tilt = tilt + step
        curvature = (weights * curvatures) @ weights.T
        if best is None:
            # At the edge of the score's range the curvature vanishes, and steps need a limit.
            floor = 1e-9 * (np.trace(curvature) or 1.0) * np.eye(len(score))
        best = _Saddle(rate, tilt, curvature)
        gradient = score - weights @ slopes
        step = np.asarray(np.linalg.solve(curvature + floor, gradient), np.float64)
        if gradient @ step < _SETTLED or rate > enough:
            break
    assert best is not None
    return best


def _log_tail(saddle: _Saddle) -> float:
    """The logarithm of one term's tail on the score's side. Chernoff's bound caps it."""
    root = math.sqrt(2 * max(saddle.rate, 0.0))
    if saddle.rate < _CENTRAL_RATE:
        return float(special.log_ndtr(-root))
    standardised = abs(saddle.tilt[0]) * math.sqrt(saddle.curvature[0, 0])
    if not standardised > 0:
        return -saddle.rate
    corrected = root + math.log(standardised / root) / root
    return min(float(special.log_ndtr(-corrected)), -saddle.rate)


def _doubled_log10p(saddle: _Saddle) -> float:
    if len(saddle.tilt) > 1:
        return _joint_log10p(saddle)
    return _as_log10p(math.log(2) + _log_tail(saddle))


def _joint_log10p(saddle: _Saddle) -> float:
    return float(chi2_log10p(2 * saddle.rate, len(saddle.tilt)))


def _as_log10p(log_p: float) -> float:
    return max(-log_p / math.log(10), 0.0)
