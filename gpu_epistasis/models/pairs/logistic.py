"""Logistic regressions of pairs, with covariates or dosages."""

from functools import partial

import numpy as np

from gpu_epistasis.engine.packing import Layout
from gpu_epistasis.engine.sums import PairSums
from gpu_epistasis.models import likelihood_ratio, newton
from gpu_epistasis.models.null import NullModel
from gpu_epistasis.models.pairs.base import PairModel
from gpu_epistasis.models.pairs.counts import CellLikelihood
from gpu_epistasis.models.results import Status, TermTests


class LogisticPairs(PairModel):
    """Logistic regression with covariates: a pass over the samples for each Newton step."""

    def __init__(self, null: NullModel, layout: Layout):
        assert null.coefficients is not None
        self._covariates = np.ascontiguousarray(layout.by_slot(null.design).T)
        self._cases = layout.by_slot(null.values)
        self._null_beta = null.coefficients
        self._null_logit = np.log(null.values.mean() / (1 - null.values.mean()))
        size = len(self._null_beta) + 3
        self.work = 80 + 0.7 * size**2
        self.footprint = 6 * size**2

    def _test(self, sums: PairSums, terms: int) -> TermTests:
        start = np.repeat(np.pad(self._null_beta, (0, terms))[:, None], len(sums), axis=1)
        if len(sums.counts) == 2:
            # The fit to the counts is almost free, and starts this one a step ahead.
            cells = CellLikelihood(sums.counts)
            rough = newton.fit(cells, np.arange(len(sums)), cells.start(1 + terms), terms)
            ok = rough.status == Status.OK
            start[0, ok] += rough.coefficients[0, ok] - self._null_logit
            start[-terms:, ok] = rough.coefficients[1:, ok]
        likelihood = partial(sums.logistic_sums, self._covariates, self._cases)
        return likelihood_ratio.steered_term_tests(likelihood, start, terms)
