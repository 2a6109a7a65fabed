"""Tests of terms under a mixed model, by generalised least squares.

A binary trait is taken as linear around its logistic model, so coefficients are log odds to first
order. The tail of its test is the saddlepoint's for independent cases and controls, at the z-score
that the mixed model gives, or the normal tail if that is wider. Relatives can take a z-score where
independent cases could not go, and the saddlepoint's P there would be zero.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from gpu_epistasis.arrays import Bools, Floats
from gpu_epistasis.models import linear, newton, robust
from gpu_epistasis.models.logistic import LogisticLikelihood, ordered_product
from gpu_epistasis.models.null import NullModel
from gpu_epistasis.models.results import Status, TermTests
from gpu_epistasis.stats import cholesky
from gpu_epistasis.stats.saddlepoint import bernoulli_log10p
from gpu_epistasis.stats.tails import chi2_equivalent, chi2_log10p
from gpu_epistasis.stats.term_estimates import Estimates, only_where

_CORRECTED_LOG10P = 1.3  # nearer to the middle, the normal tail is right
# Main effects that would bend the linear form: their product as a shift of z, and the largest one
# in log odds for each standard deviation.
_LARGEST_SHIFT = 0.25
_LARGEST_EFFECT = 0.3
_CERTAIN = 1e-9


class MixedTerms:
    """Columns are [problem, sample] each: first any further covariates, then the terms."""

    def __init__(self, null: NullModel, sandwich: bool = False, fitted: Floats | None = None):
        """`fitted` are the chances of being a case around which to work, if not the null's."""
        self._null = null
        self._sandwich = sandwich
        self._is_refitted = fitted is not None
        self.spreads: Floats | float = 1.0
        trait = null.working_trait()
        if null.binary:
            fitted = expit(null.linear_predictor()) if fitted is None else fitted
            self._fitted = np.clip(fitted, _CERTAIN, 1 - _CERTAIN)
            self.spreads = np.sqrt(self._fitted * (1 - self._fitted))
            trait = (null.values - self._fitted) / self.spreads
        self.unit = float(np.std(trait))
        self._fixed = null.whiten(np.vstack([null.design.T * self.spreads, trait / self.unit]))
        self._fixed_products = ordered_product(self._fixed, self._fixed)

    def test(
        self,
        columns: Sequence[Floats],
        terms: int,
        tested: int = 1,
        whitened: Sequence[Floats] | None = None,
    ) -> TermTests:
        """`whitened` are the columns times `spreads`, whitened, if the caller has them.

        The sandwich and the corrected tail apply where one term is tested.
        """
        if whitened is None:
            whitened = [self._null.whiten(column * self.spreads) for column in columns]
        samples = np.full(len(columns[0]), len(self._null.values))
        tests = linear.term_tests(self.products(whitened), samples, terms, tested, unit=self.unit)
        if tested > 1:
            return tests
        if self._null.binary:
            tests = self._with_known_variance(tests)
        if self._sandwich:
            meats = self.meats(columns, tests.fits.factors, 1)
            tests = robust.wald_tests(tests, tests.estimates.covariance * meats)
        if self._null.binary:
            self._correct(columns, terms, tests)
        return tests

    def products(self, whitened: Sequence[Floats]) -> Floats:
        """In the order design, columns, trait. A problem's sums do not depend on its batch."""
        first = len(self._fixed) - 1
        size = first + len(whitened) + 1
        fixed = np.r_[:first, size - 1]
        products = np.empty((size, size, len(whitened[0])))
        products[np.ix_(fixed, fixed)] = self._fixed_products[:, :, None]
        for i, left in enumerate(whitened, first):
            for j, row in zip(fixed, self._fixed, strict=True):
                products[i, j] = products[j, i] = np.einsum("ps,s->p", left, row)
            for j, right in enumerate(whitened[: i - first + 1], first):
                products[i, j] = products[j, i] = np.einsum("ps,ps->p", left, right)
        return products

    def _with_known_variance(self, tests: TermTests) -> TermTests:
        """A binary trait's variance follows from its mean. Estimates of it can be erratic."""
        pivots = only_where(tests.status == Status.OK, tests.fits.factors[-1, -1])
        estimates = Estimates(tests.estimates.beta, self._null.dispersion / pivots[None, None] ** 2)
        statistic = estimates.wald_statistic()
        return replace(
            tests, statistic=statistic, log10p=chi2_log10p(statistic), estimates=estimates
        )

    def _influences(self, columns: Sequence[Floats], lower: Floats) -> Floats:
        """What the model leaves of the last column, sample by sample, over each one's deviation.

        `lower` is the factor of the design and these columns.
        """
        coefficients = cholesky.backward(lower[:-1, :-1], lower[-1, :-1])
        rest = columns[-1].astype(np.float64)
        others = [*self._null.design.T, *columns[:-1]]
        for coefficient, other in zip(coefficients, others, strict=True):
            rest -= coefficient[:, None] * other
        return _unit_length(rest * (self.spreads * np.sqrt(self._null.precisions())))

    def meats(self, columns: Sequence[Floats], lower: Floats, terms: int) -> Floats:
        """The covariance [term, term, problem] of the last columns' standardised scores.

        The model takes it for the identity. It is larger as far as the samples that count most have
        the larger residuals in the null model.
        """
        null = self._null
        squares = (null.residuals / null.spreads()) ** 2 / null.precisions()
        rows: list[Floats] = []
        for count in range(len(columns) - terms + 1, len(columns) + 1):
            size = len(self._fixed) - 1 + count
            row = self._influences(columns[:count], lower[:size, :size])
            for earlier in rows:
                row = _unit_length(row - earlier * (earlier * row).sum(axis=1, keepdims=True))
            rows.append(row)
        shares = squares / squares.mean()
        return np.array([[(left * right * shares).sum(axis=1) for right in rows] for left in rows])

    def _correct(self, columns: Sequence[Floats], terms: int, tests: TermTests) -> None:
        """Change the tests of a binary trait in place."""
        is_bent = self._is_bent(columns, tests)
        for problem in np.flatnonzero(is_bent).tolist():
            self._refit([column[problem, None] for column in columns], terms, tests, problem)
        far = np.flatnonzero(~is_bent & (tests.log10p > _CORRECTED_LOG10P))
        scores = np.sign(tests.beta[far]) * np.sqrt(chi2_equivalent(tests.log10p[far]))
        some = [column[far] for column in columns]
        weights = self._influences(some, tests.fits.factors[:, :, far]) / self.spreads
        for problem, own, score in zip(far.tolist(), weights, scores, strict=True):
            tail = bernoulli_log10p(own[None], score[None], self._fitted)
            tests.log10p[problem] = min(tail, tests.log10p[problem])
        tests.statistic[far] = chi2_equivalent(tests.log10p[far])

    def _is_bent(self, columns: Sequence[Floats], tests: TermTests) -> Bools:
        if self._is_refitted or len(columns) < 2:
            return np.zeros(len(tests.status), bool)
        deviations = np.array([column.std(axis=1) for column in columns[:-1]])
        # The coefficients of the model without the last column.
        lower = tests.fits.factors
        slopes = cholesky.backward(lower[:-1, :-1], lower[-1, :-1])
        reduced = tests.fits.coefficients[:-1] + slopes * tests.fits.coefficients[-1]
        effects = np.abs(reduced[1 - len(columns) :]) * deviations
        effects = np.sort(np.vstack([effects, np.zeros(len(tests.status))]), axis=0)
        shifts = effects[-1] * effects[-2] * math.sqrt(np.sum(np.square(self.spreads)))
        is_large = (shifts > _LARGEST_SHIFT) | (effects[-1] > _LARGEST_EFFECT)
        z = np.sqrt(chi2_equivalent(tests.log10p))
        could_matter = z * (1 + effects[-1]) + 2 * shifts > 2
        return np.asarray(is_large & could_matter)

    def _refit(self, columns: Sequence[Floats], terms: int, tests: TermTests, problem: int) -> None:
        """Test one problem again, around a logistic model that has its main effects."""
        null = self._null
        assert null.coefficients is not None
        rows = np.vstack([null.design.T, *columns[:-1]])
        everyone = np.ones((1, len(null.values)))
        likelihood = LogisticLikelihood(rows[None], null.values, everyone, ordered_product)
        start = np.pad(null.coefficients, (0, len(columns) - 1))[:, None]
        coefficients = newton.fit(likelihood, np.arange(1), start, 0).coefficients
        fitted = expit(ordered_product(coefficients.T, rows.T)[0])
        again = MixedTerms(null, self._sandwich, fitted).test(columns, terms)
        tests.status[problem] = again.status[0]
        tests.statistic[problem] = again.statistic[0]
        tests.log10p[problem] = again.log10p[0]
        tests.estimates.beta[:, problem] = again.beta[0]
        (tests.robust or tests.estimates).covariance[:, :, problem] = again.se[0] ** 2


def _unit_length(rows: Floats) -> Floats:
    return np.asarray(rows / np.sqrt(np.maximum((rows * rows).sum(axis=1, keepdims=True), 1e-300)))
