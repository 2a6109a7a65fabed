"""The test of some terms given any others, with tails that do not assume a normal trait."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from gpu_epistasis.arrays import Bools, Floats, Ints
from gpu_epistasis.models import newton
from gpu_epistasis.models.cox import CoxLikelihood
from gpu_epistasis.models.logistic import LogisticLikelihood
from gpu_epistasis.models.null import NullModel
from gpu_epistasis.stats import saddlepoint
from gpu_epistasis.stats.design import left_by, orthonormal_rows
from gpu_epistasis.stats.tails import chi2_log10p, f_log10p

# A sample that the model fits to within this says nothing about the terms.
_CERTAIN = 1e-6
_OUTLIER = 3.0  # standard deviations


@dataclass(frozen=True)
class _Fit:
    """Of a logistic or Cox model."""

    coefficients: Floats
    deviance: float
    fitted: Floats  # each sample's chance of being a case, or its expected events


class TermScore:
    """`terms[term, sample]`, added to the null model and to the rows `given`.

    Redundant rows of either are dropped. Only the samples `present` count; a mixed model needs
    them all. Where the model leaves nothing of the terms, `df` is 0 and every P is 1.
    """

    def __init__(self, null: NullModel, given: Floats, terms: Floats, present: Bools | None = None):
        self._null = null
        rows = np.concatenate([null.design.T, given])
        trait = null.values
        start = null.linear_predictor() if null.family != "linear" else trait
        times = null.times
        if present is not None and not present.all():
            rows = rows[:, present]
            terms = terms[:, present]
            trait = trait[present]
            start = start[present]
            times = None if times is None else times[present]
        self._trait = trait
        self._times = times
        self._fit = None
        self._terms = terms
        rest = trait - trait.mean()
        if null.family != "linear":
            # A Cox model's baseline hazard acts as an intercept.
            rows = rows if times is None else np.vstack([np.ones(len(trait)), rows])
            self._rows = orthonormal_rows(rows) * math.sqrt(len(trait))
            self._fit = self._maximised(self._rows, self._rows @ start / len(trait))
            rest = trait - self._fit.fitted
            rows = self._rows * self._spreads
            terms = terms * self._spreads
            rest = np.where(self._spreads > 0, rest, 0.0) / np.maximum(self._spreads, _CERTAIN**2)
        whitened = null.whiten(np.concatenate([rows, terms, rest[None]]))
        self._basis = orthonormal_rows(whitened[: len(rows)])
        self._weights = orthonormal_rows(whitened[len(rows) : -1], self._basis)
        self._residuals = left_by(self._basis, whitened[-1])
        self._score = self._weights @ self._residuals
        self._residual_df = len(trait) - len(self._basis) - len(self._weights)
        squares = self._residuals @ self._residuals
        is_testable = self._residual_df > 0 and squares > 1e-12 * (whitened[-1] @ whitened[-1])
        self.df = len(self._weights) if is_testable else 0

    @cached_property
    def log10p(self) -> float:
        """The F test or, for cases or events in unrelated samples, the likelihood ratio."""
        if not self.df:
            return 0.0
        explained = self._score @ self._score
        if self._fit is None:
            left = max(self._residuals @ self._residuals - explained, 1e-14 * explained)
            ratio = explained / self.df / (left / self._residual_df)
            return float(f_log10p(ratio, self.df, self._residual_df))
        if self._null.is_mixed:
            return self.distribution_log10p()
        scale = math.sqrt(len(self._trait))
        terms = orthonormal_rows(self._terms, self._rows / scale) * scale
        start = np.pad(self._fit.coefficients, (0, len(terms)))
        full = self._maximised(np.concatenate([self._rows, terms]), start)
        return float(chi2_log10p(self._fit.deviance - full.deviance, self.df))

    def distribution_log10p(self) -> float:
        """With a tail that allows for skew and outliers, or for few cases."""
        if not self.df:
            return 0.0
        if self._fit is None:
            return saddlepoint.resampled_log10p(self._influences, self._score, self.own_residuals)
        varies = self._spreads > 0
        weights = self._influences[:, varies] / self._spreads[varies]
        tail = saddlepoint.bernoulli_log10p if self._times is None else saddlepoint.poisson_log10p
        score = self._score / math.sqrt(self._null.dispersion)
        log10p = tail(weights, score, self._fit.fitted[varies])
        if self._null.is_mixed:
            # Relatives can take the score where independent cases could not go.
            return min(log10p, float(chi2_log10p(score @ score, self.df)))
        return log10p

    def two_tries_log10p(self) -> float:
        """As `distribution_log10p`, but a trait with outliers is tried again with those drawn in.

        Outliers widen the tail even where they play no part in the score, which would cost true
        findings. The two tries share the error rate, nine parts to one.
        """
        log10p = self.distribution_log10p()
        if self._fit is not None or log10p > self.log10p - 1:
            return log10p
        limit = _OUTLIER * self.own_residuals.std()
        excess = self.own_residuals - np.clip(self.own_residuals, -limit, limit)
        removed = self._null.whiten((excess / self._shrinkage)[None])[0]
        residuals = left_by(self._basis, self._residuals - removed)
        score = self._weights @ residuals
        # Drawing outliers in must confirm the interaction, and not find an opposite one.
        if score @ self._score <= 0:
            return log10p
        own = self._standardised(residuals)
        second = saddlepoint.resampled_log10p(self._influences, score, own)
        return max(log10p + math.log10(0.9), second + math.log10(0.1), 0.0)

    def variance_log10p(self) -> float:
        """With a tail that lets each sample of a quantitative trait have its own variance."""
        if not self.df:
            return 0.0
        return saddlepoint.flipped_log10p(self._influences, self._score, self.own_residuals)

    @property
    def fitted_residuals(self) -> tuple[Floats, Floats]:
        """Of unrelated samples: the trait less its fitted value, and the weights of that fit."""
        if self._fit is None:
            return self._residuals, np.ones(len(self._trait))
        return self._residuals * self._spreads, self._spreads**2

    @cached_property
    def own_residuals(self) -> Floats:
        """Each sample's residual, with what the fit and the relatives took of its size restored."""
        return self._standardised(self._residuals)

    def _standardised(self, residuals: Floats) -> Floats:
        own: Floats = self._null.to_samples(residuals[None])[0] / self._shrinkage
        return own

    @cached_property
    def _shrinkage(self) -> Floats:
        """The standard deviation of each sample's residual, over that of the trait's errors."""
        precisions = self._null.precisions()
        kept = precisions - (self._null.to_samples(self._basis) ** 2).sum(axis=0)
        shrinkage: Floats = np.sqrt(np.maximum(kept, _CERTAIN * precisions))
        return shrinkage

    @cached_property
    def _influences(self) -> Floats:
        """How much each sample's own trait counts in the score, as orthonormal rows."""
        if not self._null.is_mixed:
            return self._weights
        through = self._null.to_samples(self._weights)
        return orthonormal_rows(through / np.sqrt(self._null.precisions()))

    @cached_property
    def _spreads(self) -> Floats:
        """The standard deviation of each sample's outcome; 0 where it is certain."""
        assert self._fit is not None
        fitted = self._fit.fitted
        if self._times is not None:
            spreads: Floats = np.sqrt(np.where(fitted > _CERTAIN**2, fitted, 0.0))
            return spreads
        certain = np.abs(self._trait - fitted) < _CERTAIN
        return np.where(certain, 0.0, np.sqrt(fitted * (1 - fitted)))

    def _maximised(self, rows: Floats, start: Floats) -> _Fit:
        everyone = np.ones((1, len(self._trait)))
        if self._times is None:
            logistic = LogisticLikelihood(rows[None], self._trait, everyone)
            coefficients, deviance = _maximise(logistic, start, len(self._trait))
            fitted = np.clip(special.expit(coefficients @ rows), 1e-15, 1 - 1e-15)
            return _Fit(coefficients, deviance, fitted)
        cox = CoxLikelihood(rows[None], self._trait, self._times, everyone)
        coefficients, deviance = _maximise(cox, start, len(self._trait))
        return _Fit(coefficients, deviance, self._trait - cox.martingale_residuals(0, coefficients))


def _maximise(
    likelihood: LogisticLikelihood | CoxLikelihood, start: Floats, samples: int
) -> tuple[Floats, float]:
    """Under separation, the limit. The design's rows are orthogonal, with a mean square of 1."""
    ridge = 1e-12 * samples * np.eye(len(start))

    def factored(problems: Ints, beta: Floats) -> tuple[Floats, Floats, newton.Factored]:
        # For one wide model, LAPACK is far faster than the batched factorisation.
        deviance, score, information = likelihood(problems, beta)
        lower = np.asarray(np.linalg.cholesky(information[:, :, 0] + ridge), np.float64)
        return deviance, score, newton.Factored(lower[:, :, None])

    fits = newton.fit(factored, np.arange(1), start[:, None], 0)
    return fits.coefficients[:, 0], float(fits.deviance[0])
