"""Sandwich covariances, which hold whatever the samples' variances, and their Wald tests."""

from dataclasses import replace

import numpy as np

from gpu_epistasis.arrays import Floats
from gpu_epistasis.models.results import Status, TermTests
from gpu_epistasis.stats.term_estimates import Estimates, only_where

_FULL_LEVERAGE = 1 - 1e-6
_NO_INFLUENCE = 1e-12


def hc3_residuals(
    bread: Floats, columns: Floats, residuals: Floats, weights: Floats, leverages: Floats
) -> tuple[Floats, float]:
    """One model's residuals over 1 - leverage, and the largest leverage that matters.

    `bread[column, term]` is the inverse information's columns for the tested terms. A sample that a
    covariate fits exactly has no influence on those, and is passed over.
    """
    influences = (bread.T @ columns) ** 2 / np.diagonal(bread[-bread.shape[1] :])[:, None]
    matters = weights * influences.max(axis=0) > _NO_INFLUENCE
    usable = matters & (leverages <= _FULL_LEVERAGE)
    inflated = np.where(usable, residuals, 0.0) / np.where(usable, 1 - leverages, 1.0)
    return inflated, float(leverages[matters].max(initial=0.0))


def wald_tests(tests: TermTests, covariance: Floats, leverage: Floats | float = 0.0) -> TermTests:
    """The same estimates, tested with a sandwich covariance."""
    robust = Estimates(tests.estimates.beta, covariance)
    statistic = robust.wald_statistic()
    status = tests.status.copy()
    # One sample alone then decides the coefficient, and HC3 divides zero by zero.
    status[(status == Status.OK) & (leverage > _FULL_LEVERAGE)] = Status.HIGH_LEVERAGE
    status[(status == Status.OK) & np.isnan(statistic)] = Status.PERFECT_FIT
    statistic = only_where(status == Status.OK, statistic)
    log10p = robust.tail(statistic, len(covariance))
    return replace(tests, status=status, statistic=statistic, log10p=log10p, robust=robust)
