"""Pairs under a mixed model. A missing call takes the variant's mean."""

import numpy as np

from gpu_epistasis.engine.sums import PairSums
from gpu_epistasis.models.mixed.terms import MixedTerms
from gpu_epistasis.models.null import NullModel
from gpu_epistasis.models.pairs.base import PairModel
from gpu_epistasis.models.results import TermTests


class MixedPairs(PairModel):
    fills_missing = True

    def __init__(self, null: NullModel, sandwich: bool):
        assert null.whitening is not None
        self._whitening = null.whitening
        self._model = MixedTerms(null, sandwich)
        self.work = 20 + 3 * null.whitening.work
        self.footprint = 10 * len(null.values)

    def _test(self, sums: PairSums, terms: int) -> TermTests:
        genotypes, first, second = sums.filled_genotypes()
        # Counted from the commonest genotype, most samples are zero. No test changes by that.
        genotypes -= np.rint(genotypes.mean(axis=1, keepdims=True))
        spreads = self._model.spreads
        each = self._whitening.times_genotypes(genotypes * spreads)
        columns = [genotypes[first]]
        whitened = [each[first]]
        if terms == 3:
            columns += [genotypes[second], columns[0] * genotypes[second]]
            whitened += [each[second], self._whitening.times_genotypes(columns[2] * spreads)]
        return self._model.test(columns, terms, whitened=whitened)
