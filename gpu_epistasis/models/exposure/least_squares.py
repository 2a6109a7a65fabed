"""The linear regression on each variant of a block."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from gpu_epistasis.arrays import Floats
from gpu_epistasis.models import linear
from gpu_epistasis.models.exposure.blocks import Block
from gpu_epistasis.models.exposure.regression import Batch, Data, ExposureModel, Solution
from gpu_epistasis.models.null import Family
from gpu_epistasis.models.results import Fits, Status, Statuses
from gpu_epistasis.stats import cholesky
from gpu_epistasis.stats.design import orthonormal_design, residuals
from gpu_epistasis.stats.term_estimates import only_where, sandwich

# Single precision serves while no term or trait loses more than this factor of its sum of squares
# to the columns before it, and while the terms' scores are this far from being collinear.
_CANCELLATION = 32.0
_CORRELATION_GROWTH = 2.0


class Linear(ExposureModel):
    family: ClassVar[Family] = "linear"

    def _response(self, data: Data) -> Floats:
        """What the null model leaves, at variance 1, so that no digits go to the trait's scale."""
        rest = residuals(orthonormal_design(self._design[:, 1:]), data.outcome)
        spread = float(rest.std())
        if spread <= 1e-7 * data.outcome.std() or not np.ptp(data.outcome):
            return np.zeros(len(rest))
        self._unit = spread
        return rest / spread

    def prepare(self, block: Block) -> Batch:
        batch = super().prepare(block)
        return replace(batch, meats=self._meats(batch)) if self._robust else batch

    def _meats(self, batch: Batch) -> Floats:
        """In single precision, and again in double where its rounding could show."""
        fixed = self.fixed
        lower = batch.lower
        on_covariates = cholesky.backward(
            lower[:fixed, :fixed, None], lower[fixed:, :fixed].swapaxes(0, 1)
        )
        on_terms = lower[fixed:, fixed:-1] / self._pivots(batch)
        coefficients = np.concatenate([on_covariates.swapaxes(0, 1), on_terms], axis=1)
        coefficients = coefficients.reshape(-1, lower.shape[2])
        everyone = np.arange(lower.shape[2])
        meats = self._sums("rough_meat", batch.genotypes, self.terms, everyone, coefficients)

        remainders = np.diagonal(lower)[:, fixed:] ** 2
        cancels = _CANCELLATION * remainders < np.diagonal(batch.products)[:, fixed:]
        meat = meats[1:].reshape(self.terms, self.terms, -1)
        pivots = np.diagonal(cholesky.factor(meat)[0]) ** 2
        is_lopsided = (_CORRELATION_GROWTH * pivots < np.diagonal(meat)).any(axis=1)
        again = np.flatnonzero(cancels.any(axis=1) | is_lopsided)
        meats[:, again] = self._sums(
            "meat", batch.genotypes, self.terms, again, coefficients[:, again]
        )
        return meats

    def _pivots(self, batch: Batch) -> Floats:
        """The lengths [term, variant] of the terms' remainders; infinite for a redundant one."""
        lengths = np.diagonal(batch.lower).T[self.fixed : -1]
        return np.where(lengths > 0, lengths, np.inf)

    def _sandwich(self, batch: Batch, fits: Fits, terms: int, tested: int) -> Floats:
        assert batch.meats is not None
        meat = batch.meats[:1] if terms == 1 else batch.meats[1:]
        meat = meat.reshape(terms, terms, -1)
        factor = fits.factors[-terms:, -terms:, None]
        units = np.eye(terms)[:, terms - tested :, None].repeat(meat.shape[2], axis=2)
        return sandwich(cholesky.forward(factor, units) / self._pivots(batch)[:terms, None], meat)

    def scores(self, batch: Batch) -> Floats:
        first = self.fixed + self.terms - self.exposure_terms
        rest = batch.lower[-1, first:]
        variance = cholesky.ordered_sum(rest**2) / np.maximum(batch.called - first, 1)
        scaled = rest[:-1] / np.sqrt(only_where(variance > 0, variance))
        return only_where(~batch.redundant[first:-1], scaled)

    def _trait_squares(self, batch: Batch) -> Floats:
        return np.asarray(batch.products[-1, -1])

    def _solve(self, batch: Batch, terms: int, status: Statuses, df: Floats) -> Solution:
        fits, variance = linear.solve(batch.lower, self.fixed + terms, df, status)
        perfect = fits.deviance <= cholesky.REDUNDANT * self._trait_squares(batch)
        fits.status[(status == Status.OK) & perfect] = Status.PERFECT_FIT
        return Solution(fits, variance, df)
