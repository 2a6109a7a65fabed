"""Generalised least squares on each variant of a block. A missing call takes the variant's mean.

A binary trait is taken as linear around its logistic null model, as in models/mixed/terms.py.
"""

from dataclasses import replace

import numpy as np

from gpu_epistasis.arrays import Bools, Floats, Ints
from gpu_epistasis.models.exposure.blocks import Block
from gpu_epistasis.models.exposure.least_squares import Linear
from gpu_epistasis.models.exposure.regression import Batch, Data, ExposureModel, Solution
from gpu_epistasis.models.mixed.terms import MixedTerms
from gpu_epistasis.models.null import NullModel
from gpu_epistasis.models.results import Fits, Statuses
from gpu_epistasis.resources import spans
from gpu_epistasis.stats import cholesky
from gpu_epistasis.stats.term_estimates import sandwich

_VALUES_AT_ONCE = 2**19


class Mixed(Linear):
    """A batch keeps its plain products, which count alleles and cases. Its factor is whitened."""

    def __init__(self, data: Data, kernel: str, robust: bool, null: NullModel):
        assert null.whitening is not None
        super().__init__(data, kernel, robust)
        self._whitening = null.whitening
        self._model = MixedTerms(null)
        self._unit = self._model.unit

    def _response(self, data: Data) -> Floats:
        return ExposureModel._response(self, data)

    def prepare(self, block: Block) -> Batch:
        batch = ExposureModel.prepare(self, block)
        variants = np.arange(len(block.origins))
        parts = spans(len(variants), _VALUES_AT_ONCE // len(self._samples))
        lower, redundant, meats = (
            np.concatenate(arrays, axis=-1)
            for arrays in zip(*(self._fit(block, variants[part]) for part in parts), strict=True)
        )
        return replace(batch, lower=lower, redundant=redundant, meats=meats)

    def _fit(self, block: Block, variants: Ints) -> tuple[Floats, Bools, Floats]:
        genotypes = np.array([block.genotype(variant) for variant in variants.tolist()])
        genotypes = (genotypes - block.origins[variants, None]) * block.factors[variants, None]
        is_called = ~np.isnan(genotypes)
        means = np.nansum(genotypes, axis=1) / np.maximum(is_called.sum(axis=1), 1)
        # Counted from the commonest genotype, most samples are zero. No test changes by that.
        genotypes = np.where(is_called, genotypes, means[:, None]) - np.rint(means)[:, None]
        columns = [genotypes * modifier for modifier in self._modifiers.T]
        whitened = [self._whitening.times_genotypes(own * self._model.spreads) for own in columns]
        lower, redundant = cholesky.factor(self._model.products(whitened))
        meats = np.empty((0, 0, len(variants)))
        if self._robust:
            meats = self._model.meats(columns, lower[:-1, :-1], self.terms)
        return lower, redundant, meats

    def _solve(self, batch: Batch, terms: int, status: Statuses, df: Floats) -> Solution:
        return super()._solve(batch, terms, status, df + len(self._samples) - batch.called)

    def _sandwich(self, batch: Batch, fits: Fits, terms: int, tested: int) -> Floats:
        assert batch.meats is not None
        variance = fits.deviance / (len(self._samples) - self.fixed - terms)
        units = np.eye(terms)[:, terms - tested :, None].repeat(len(variance), axis=2)
        bread = cholesky.forward(fits.factors[-terms:, -terms:, None], units)
        return np.asarray(sandwich(bread, batch.meats[:terms, :terms]) * variance)

    def _trait_squares(self, batch: Batch) -> Floats:
        return cholesky.ordered_sum(batch.lower[-1] ** 2)


class MixedBinary(Mixed):
    family = "logistic"
