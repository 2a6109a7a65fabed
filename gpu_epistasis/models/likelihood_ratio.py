"""Likelihood-ratio tests of the last terms, for a batch of logistic or Cox regressions."""

import itertools
from collections.abc import Callable
from typing import Protocol

import numpy as np

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.models.newton import (
    SETTLED_DECREMENT,
    Factored,
    Likelihood,
    first_step,
    fit,
    steer,
)
from gpu_epistasis.models.results import Fits, RankTests, Status, TermTests
from gpu_epistasis.stats import cholesky
from gpu_epistasis.stats.tails import chi2_log10p
from gpu_epistasis.stats.term_estimates import Estimates, inverse_columns, only_where

_BORROWED_STEPS = 3


class GradedLikelihood(Protocol):
    def __call__(
        self, problems: Ints, beta: Floats, information: bool = True, rough: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """A likelihood that is much faster without its information, or in single precision."""


def _rough_score(likelihood: GradedLikelihood) -> Callable[[Ints, Floats], Floats]:
    return lambda problems, beta: likelihood(problems, beta, information=False, rough=True)[1]


def _borrowing(likelihood: GradedLikelihood, factors: Floats) -> Likelihood:
    """A fit that needs only its deviance can start on a nearby fit's information."""
    steps = itertools.count()

    def evaluate(problems: Ints, beta: Floats) -> tuple[Floats, Floats, Floats | Factored]:
        if next(steps) >= _BORROWED_STEPS:
            return likelihood(problems, beta)
        deviance, score, _ = likelihood(problems, beta, information=False)
        return deviance, score, Factored(factors[:, :, problems])

    return evaluate


def term_tests(likelihood: Likelihood, start: Floats, terms: int, tested: int = 1) -> TermTests:
    """Tests of the last coefficients, by the drop in deviance. The last `terms` must be finite."""
    full = fit(likelihood, np.arange(start.shape[1]), start, terms)
    estimates, nested = _approximation(full, tested)
    return _tests(full, likelihood, estimates, nested)


def rank_tests(likelihood: Likelihood, start: Floats, df: Ints, tested: int) -> RankTests:
    """The same for terms that may be redundant, or separate some samples: the deviance's limit."""
    every = np.arange(start.shape[1])
    full = fit(likelihood, every, start, 0)
    nested = fit(likelihood, every, start[:-tested], 0)
    status = np.maximum(full.status, nested.status)
    status[df == 0] = Status.COLLINEAR
    drop = only_where(status == Status.OK, np.maximum(nested.deviance - full.deviance, 0.0))
    return RankTests(status, drop, chi2_log10p(drop, np.maximum(df, 1)), df)


def steered_term_tests(likelihood: GradedLikelihood, start: Floats, terms: int) -> TermTests:
    """Tests of the last term, with rough passes to find the optima that exact ones then confirm."""
    every = np.arange(start.shape[1])
    rough_score = _rough_score(likelihood)
    _, score, information = likelihood(every, start, rough=True)
    lower = cholesky.factor(information)[0]
    step, length = first_step(lower, score)
    full = fit(likelihood, every, steer(rough_score, lower, start + step, length), terms)

    estimates, nested = _approximation(full, 1)
    lower = full.factors[:-1, :-1]
    length = np.maximum(
        np.abs(nested - full.coefficients[:-1]).max(axis=0), np.abs(full.coefficients[-1])
    )
    # The intercept's pivot is the reciprocal of a standard error, which scales the decrement.
    close = np.sqrt(SETTLED_DECREMENT) / (10 * np.maximum(lower[0, 0], 1.0))
    nested = steer(rough_score, lower, nested, length, close)
    return _tests(full, _borrowing(likelihood, lower), estimates, nested)


def _approximation(full: Fits, tested: int) -> tuple[Estimates, Floats]:
    """The tested terms, and where the full fit's quadratic approximation peaks with those at zero.

    Both are NaN where the fit failed.
    """
    columns = only_where(full.status == Status.OK, inverse_columns(full.factors, tested))
    beta = full.coefficients[-tested:]
    covariance = columns[-tested:]
    if tested == 1:
        weights = beta / covariance[0]
    else:
        weights = cholesky.solve(cholesky.factor(covariance)[0], beta)
    shift = cholesky.ordered_sum(columns.swapaxes(0, 1) * weights[:, None])
    return Estimates(beta, covariance), (full.coefficients - shift)[:-tested]


def _tests(full: Fits, likelihood: Likelihood, estimates: Estimates, start: Floats) -> TermTests:
    """Fit the model without the tested terms from `start`, and compare."""
    status = full.status.copy()
    fitted = np.flatnonzero(status == Status.OK)
    nested = fit(likelihood, fitted, start[:, fitted], 0)
    status[fitted] = nested.status
    drop = np.full(len(status), np.nan)
    drop[fitted] = np.maximum(nested.deviance - full.deviance[fitted], 0.0)
    ok = status == Status.OK
    drop = only_where(ok, drop)
    log10p = chi2_log10p(drop, len(estimates.beta))
    return TermTests(status, drop, log10p, estimates.only_where(ok), full)
