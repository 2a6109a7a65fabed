"""Estimates of a model's last few terms, with their covariance, for a batch of regressions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.arrays import Floats
from gpu_epistasis.stats import cholesky
from gpu_epistasis.stats.tails import chi2_log10p, f_log10p


@dataclass(frozen=True)
class Estimates:
    """`beta[term, batch]` and `covariance[term, term, batch]`, NaN where a fit has no result.

    With `residual_df`, tests follow the F law of a linear model; without it, the chi-square law.
    """

    beta: Floats
    covariance: Floats
    residual_df: Floats | None = None

    def se(self, term: int) -> Floats:
        se: Floats = np.sqrt(np.maximum(self.covariance[term, term], 0.0))
        return se

    def wald_statistic(self, first: int = 0) -> Floats:
        """The chi-square of the test that the terms from `first` on are all zero."""
        lower, singular = cholesky.factor(self.covariance[first:, first:])
        scaled = cholesky.forward(lower, self.beta[first:])
        return np.where(singular.any(axis=0), np.nan, cholesky.ordered_sum(scaled * scaled))

    def wald_log10p(self, first: int = 0) -> Floats:
        return self.tail(self.wald_statistic(first), len(self.beta[first:]))

    def tail(self, statistic: Floats, df: int) -> Floats:
        """Minus log10 P of a Wald statistic."""
        if self.residual_df is None:
            return chi2_log10p(statistic, df)
        return f_log10p(statistic / df, df, self.residual_df)

    def only_where(self, kept: NDArray[np.bool_]) -> "Estimates":
        return Estimates(
            only_where(kept, self.beta), only_where(kept, self.covariance), self.residual_df
        )

    def main_log10p(self) -> Floats:
        """The chi-square test of the first term with the others held at zero.

        Whatever the covariance, it is uncorrelated with the test of those others.
        """
        lower, singular = cholesky.factor(self.covariance[::-1, ::-1])
        scaled = cholesky.forward(lower, self.beta[::-1])[-1]
        return chi2_log10p(np.where(singular.any(axis=0), np.nan, scaled * scaled))

    def transformed(self, matrix: Floats) -> "Estimates":
        """The estimates of `matrix` times the terms."""
        rows = matrix.T[:, :, None]
        return Estimates(
            product(rows, self.beta[:, None])[:, 0],
            sandwich(rows, self.covariance),
            self.residual_df,
        )


def product(left: Floats, right: Floats) -> Floats:
    """left' right, for matrices [row, column, batch], summed in a fixed order."""
    total: Floats = left[0, :, None] * right[0]
    for a, b in zip(left[1:], right[1:], strict=True):
        total += a[:, None] * b
    return total


def sandwich(bread: Floats, meat: Floats) -> Floats:
    """bread' meat bread, for a symmetric meat."""
    return product(bread, product(meat, bread))


def inverse_columns(lower: Floats, count: int) -> Floats:
    """The last columns [row, count, batch] of the inverse of a matrix with this Cholesky factor."""
    size, _, batch = lower.shape
    units = np.repeat(np.eye(size)[:, size - count :, None], batch, axis=2)
    return cholesky.solve(lower[:, :, None], units)


def only_where(kept: NDArray[np.bool_], values: Floats) -> Floats:
    return np.where(kept, values, np.nan)
