"""Tests of any terms, given sample by sample, against any null model.

The tuned models in pairs/ and exposure/ are tested against this one.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.models import likelihood_ratio, linear, robust
from gpu_epistasis.models.cox import CoxLikelihood
from gpu_epistasis.models.logistic import LogisticLikelihood
from gpu_epistasis.models.mixed.terms import MixedTerms
from gpu_epistasis.models.null import NullModel
from gpu_epistasis.models.results import Fits, RankTests, Status, TermTests
from gpu_epistasis.models.separation import with_limits
from gpu_epistasis.stats import cholesky
from gpu_epistasis.stats.term_estimates import inverse_columns


@dataclass(frozen=True)
class Terms:
    """A batch of models, as `values[problem, term, sample]`.

    `given` are further covariates in the same layout; a redundant one is dropped. NaN in either
    leaves the sample out of that problem. A mixed model needs every sample, so fill those first.
    """

    values: Floats
    given: Floats | None = None


@dataclass(frozen=True)
class _Designs:
    columns: Floats  # [problem, column, sample], zero where a sample is absent
    present: Floats  # [problem, sample]

    @property
    def samples(self) -> Ints:
        return np.asarray(self.present.sum(axis=1), np.int64)

    def zeros(self) -> Floats:
        return np.zeros((self.columns.shape[1], len(self.columns)))


class GeneralModel:
    """Likelihood-ratio tests or, with a `sandwich`, Wald tests. Each problem is fitted alone."""

    def __init__(
        self, null: NullModel, sandwich: Literal["hc0", "hc3"] | None = None, limits: bool = False
    ):
        """With `limits`, a logistic model under separation has a P from its limiting deviance."""
        self._limits = limits
        self.null = null
        self._sandwich = sandwich
        self._fixed = null.design.T
        self._response = null.residuals
        self._mixed = None
        if null.is_mixed:
            self._fixed = null.whiten(self._fixed * null.spreads())
            self._response = null.whiten(null.working_trait()[None])[0]
            self._mixed = MixedTerms(null, sandwich is not None)

    def test(self, batch: Terms, terms: int, tested: int = 1) -> TermTests:
        if self._mixed is not None:
            return self._mixed.test(list(self._own(batch, terms).swapaxes(0, 1)), terms, tested)
        designs = self._designs(batch, terms)
        if self.null.family == "linear":
            tests = linear.term_tests(self._products(designs), designs.samples, terms, tested)
        else:
            likelihood = self._likelihood(designs)
            tests = likelihood_ratio.term_tests(likelihood, designs.zeros(), terms, tested)
            tests.status[designs.samples <= terms + 1] = Status.TOO_FEW_SAMPLES
        if self._sandwich is not None:
            tests = self._with_sandwich(tests, designs, tested)
        if self._limits and self.null.binary:
            tests = with_limits(tests, self._likelihood(designs), designs.zeros()[:, 0], tested)
        return tests

    def _with_sandwich(self, tests: TermTests, designs: _Designs, tested: int) -> TermTests:
        covariance = np.full(tests.estimates.covariance.shape, np.nan)
        leverage = np.zeros(len(tests.status))
        for problem in np.flatnonzero(tests.status == Status.OK).tolist():
            influences, leverage[problem] = self._influences(designs, tests.fits, problem, tested)
            covariance[:, :, problem] = influences @ influences.T
        return robust.wald_tests(tests, covariance, leverage)

    def test_together(self, batch: Terms) -> RankTests:
        """The likelihood ratio of all the terms, with a degree for each that is not redundant."""
        terms = batch.values.shape[1]
        designs = self._designs(batch, terms)
        tests = linear.rank_tests(self._products(designs), designs.samples, terms)
        if self.null.family == "linear" or self.null.is_mixed:
            return tests
        likelihood = self._likelihood(designs)
        tests = likelihood_ratio.rank_tests(likelihood, designs.zeros(), tests.df, terms)
        tests.status[designs.samples == 0] = Status.TOO_FEW_SAMPLES
        return tests

    def _own(self, batch: Terms, terms: int) -> Floats:
        own = batch.values[:, :terms]
        if batch.given is not None:
            own = np.concatenate([batch.given, own], axis=1)
        if self.null.is_mixed and np.isnan(own).any():
            raise ValueError("A mixed model needs a value for every sample.")
        return own

    def _designs(self, batch: Terms, terms: int) -> _Designs:
        own = self._own(batch, terms)
        present = np.asarray(~np.isnan(own).any(axis=1))
        if self.null.is_mixed:
            rows = own.reshape(-1, own.shape[2]) * self.null.spreads()
            own = self.null.whiten(rows).reshape(own.shape)
        fixed = np.broadcast_to(self._fixed, (len(own), *self._fixed.shape))
        columns = np.where(present[:, None], np.concatenate([fixed, own], axis=1), 0.0)
        return _Designs(columns, present.astype(np.float64))

    def _products(self, designs: _Designs) -> Floats:
        response = (self._response * designs.present)[:, None]
        rows = np.concatenate([designs.columns, response], axis=1)
        return np.moveaxis(rows @ rows.swapaxes(1, 2), 0, -1)

    def _likelihood(self, designs: _Designs) -> LogisticLikelihood | CoxLikelihood:
        if self.null.times is None:
            return LogisticLikelihood(designs.columns, self.null.values, designs.present)
        return CoxLikelihood(designs.columns, self.null.values, self.null.times, designs.present)

    def _influences(
        self, designs: _Designs, fits: Fits, problem: int, tested: int
    ) -> tuple[Floats, float]:
        """How each sample moves the tested terms, as [term, sample], and the largest leverage."""
        own = _Designs(designs.columns[problem, None], designs.present[problem, None])
        columns = own.columns[0]
        beta = fits.coefficients[:, problem]
        factor = fits.factors[:, :, problem, None]
        bread = inverse_columns(factor, tested)[:, :, 0]
        if self.null.family == "linear":
            weights = own.present[0]
            residuals = self._response * weights - beta @ columns
        else:
            likelihood = self._likelihood(own)
            if isinstance(likelihood, CoxLikelihood):
                return bread.T @ likelihood.sample_scores(0, beta), 0.0
            _, residuals, weights = likelihood.sample_terms(0, beta)
        leverage = 0.0
        if self._sandwich == "hc3":
            leverages = weights * (cholesky.forward(factor, columns) ** 2).sum(axis=0)
            residuals, leverage = robust.hc3_residuals(
                bread, columns, residuals, weights, leverages
            )
        return (bread.T @ columns) * residuals, leverage
