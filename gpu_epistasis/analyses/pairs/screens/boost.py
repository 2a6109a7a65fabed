"""The log-linear likelihood ratio of Wan et al. (2010), with up to 4 degrees of freedom."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.analyses.pairs.screening.screen import Screen, Screened, ScreenKind
from gpu_epistasis.arrays import Floats
from gpu_epistasis.engine.sums import PairSums
from gpu_epistasis.models.pairs.counts import genotype_statistic
from gpu_epistasis.stats.cholesky import ordered_sum
from gpu_epistasis.stats.two_locus import (
    genotype_df,
)


class BoostScreen(Screen):
    """Pairs pass on the Kirkwood approximation, and are reported with the likelihood ratio."""

    test = "boost"
    degrees = (4, 2, 1)

    def __call__(self, sums: PairSums) -> Screened:
        statistic = kirkwood_statistic(sums.counts)
        return Screened.chi_square(statistic, genotype_df(sums.counts))

    def reported(self, sums: PairSums, screened: Screened) -> Screened:
        statistic = genotype_statistic(sums.counts)
        return Screened.chi_square(np.where(screened.df > 0, statistic, np.nan), screened.df)


def kirkwood_statistic(counts: NDArray[Any]) -> Floats:
    """BOOST's screen, an upper bound on `genotype_statistic`; NaN without a degree of freedom."""
    n: Floats = counts.astype(np.float64)
    shares: Floats = np.ones(n.shape)
    for kept, summed in (((1, 2), 0), ((0, 2), 1), ((0, 1), 2)):
        shares *= n.sum(axis=summed, keepdims=True) / np.maximum(n.sum(axis=kept, keepdims=True), 1)
    n = n.reshape(18, -1)
    shares = shares.reshape(18, -1)
    means = shares * (n.sum(axis=0) / np.maximum(ordered_sum(shares), 1e-300))
    deviance = 2 * ordered_sum(n * np.log(np.where(n > 0, n, 1.0) / np.where(n > 0, means, 1.0)))
    return np.where(genotype_df(counts) > 0, np.maximum(deviance, 0.0), np.nan)


SCREEN = ScreenKind(
    lambda study: BoostScreen(study.groups()),
    default_p=5e-6,
    takes_cases_alone=False,
    ranks_by_own_p=True,
    tests_genotypes=True,
    reports_what_passes=False,
    plink_shows_df=True,
)
