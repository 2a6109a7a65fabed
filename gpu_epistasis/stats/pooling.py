"""Fixed-effect pooling of vectors of estimates. The last axis of every array is the variant."""

from dataclasses import dataclass

import numpy as np

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.stats import cholesky
from gpu_epistasis.stats.tails import chi2_quantile


@dataclass(frozen=True)
class Estimates:
    beta: Floats  # [term, variant]
    covariance: Floats  # [term, term, variant]

    def __len__(self) -> int:
        return int(self.beta.shape[1])

    def __getitem__(self, variants: slice | Ints) -> "Estimates":
        return Estimates(self.beta[:, variants], self.covariance[:, :, variants])

    @property
    def terms(self) -> int:
        return len(self.beta)

    def se(self, term: int) -> Floats:
        result: Floats = np.sqrt(self.covariance[term, term])
        return result

    def interactions(self) -> "Estimates":
        """Every term but the first."""
        return Estimates(self.beta[1:], self.covariance[1:, 1:])


@np.errstate(over="ignore")
def independent(beta: list[Floats], se: list[Floats]) -> Estimates:
    """Uncorrelated estimates. A negative SE gives a negative variance, so that it is noticed."""
    covariance = np.zeros((len(se), len(se), len(se[0])))
    for term, values in enumerate(se):
        covariance[term, term] = values * np.abs(values)
    return Estimates(np.array(beta), covariance)


@np.errstate(over="ignore", invalid="ignore")
def from_groups(groups: Estimates, origin: float, unit: float) -> Estimates:
    """Effects per group, as the effect of G and its interactions.

    Each group after the first has a term, which is `origin + unit` in it and `origin` elsewhere.
    """
    matrix = np.eye(groups.terms)
    matrix[1:, 0] = -1.0
    matrix[1:] /= unit
    matrix[0] -= origin * matrix[1:].sum(axis=0)
    covariance = np.einsum("ij,jkv,lk->ilv", matrix, groups.covariance, matrix)
    return Estimates(np.einsum("ij,jv->iv", matrix, groups.beta), covariance)


@np.errstate(all="ignore")
def without_interactions(joint: Estimates) -> Estimates:
    """The first term when the others are held at zero: for groups, their weighted mean."""
    weights = _inverse(cholesky.factor(joint.covariance)[0])[0]
    variance = 1 / weights[0]
    beta = cholesky.ordered_sum(weights * joint.beta) * variance
    return Estimates(beta[None], variance[None, None])


@np.errstate(all="ignore")
def wald(estimates: Estimates) -> Floats:
    """The chi-square of all terms; NaN where the covariance is not positive definite."""
    lower, redundant = cholesky.factor(estimates.covariance)
    statistic = cholesky.ordered_sum(cholesky.forward(lower, estimates.beta) ** 2)
    return np.where(redundant.any(axis=0) | np.isinf(statistic), np.nan, statistic)


def unexplained(estimates: Estimates) -> Floats:
    """The smallest share of a term's variance that the earlier terms leave: 1 - r^2 for two."""
    lower = cholesky.factor(estimates.covariance)[0]
    shares: Floats = (np.diagonal(lower) ** 2 / np.diagonal(estimates.covariance)).min(axis=1)
    return shares


def median_inflation(statistics: Floats, df: int) -> float:
    """The factor that brings the median chi-square to its null value."""
    known = statistics[~np.isnan(statistics)]
    return float(np.median(known)) / chi2_quantile(0.5, df) if known.size else float("nan")


@dataclass(frozen=True)
class Pooled:
    """Everything is NaN for a variant without a study."""

    estimates: Estimates
    statistic: Floats  # chi-square with one df per term
    heterogeneity: Floats  # chi-square with terms * (studies - 1) df


class Pool:
    """Sums over studies of W, Wb and b'Wb, where W is the inverse of the covariance of b."""

    def __init__(self, terms: int):
        self.terms = terms
        # Studies come in any order, so a variant's sums lie side by side, in one cache line or two.
        self._sums = np.zeros((0, terms * terms + terms + 1))

    def extend(self, variants: int) -> None:
        if variants > len(self._sums):
            self._sums = np.pad(self._sums, ((0, variants - len(self._sums)), (0, 0)))

    def add(self, places: Ints, estimates: Estimates, signs: Floats, inflation: float) -> None:
        """Add a study at distinct places. A sign of -1 negates b and leaves its covariance."""
        lower = cholesky.factor(estimates.covariance * inflation)[0]
        standard = cholesky.forward(lower, estimates.beta * signs)
        parts = [*_inverse(lower), cholesky.backward(lower, standard)]
        sums = self._sums.take(places, axis=0)
        sums += np.vstack([*parts, cholesky.ordered_sum(standard**2)]).T
        self._sums[places] = sums

    def statistic(self, places: slice | Ints) -> Floats:
        """The score test U' inv(I) U, which equals the Wald test of the pooled estimates."""
        information, score, _ = self._parts(places)
        return wald(Estimates(score, information))

    def solve(self, places: slice | Ints) -> Pooled:
        information, score, squares = self._parts(places)
        lower, redundant = cholesky.factor(information)
        known = np.where(redundant.any(axis=0), np.nan, 1.0)
        standard = cholesky.forward(lower, score) * known
        statistic = cholesky.ordered_sum(standard**2)
        estimates = Estimates(cholesky.backward(lower, standard), _inverse(lower) * known)
        return Pooled(estimates, statistic, np.maximum(squares - statistic, 0.0))

    def _parts(self, places: slice | Ints) -> tuple[Floats, Floats, Floats]:
        sums = np.ascontiguousarray(self._sums[places].T)
        cells = self.terms**2
        return sums[:cells].reshape(self.terms, self.terms, -1), sums[cells:-1], sums[-1]


def _inverse(lower: Floats) -> Floats:
    units = np.broadcast_to(np.eye(len(lower))[:, :, None], lower.shape)
    return np.array([cholesky.backward(lower, cholesky.forward(lower, unit)) for unit in units])
