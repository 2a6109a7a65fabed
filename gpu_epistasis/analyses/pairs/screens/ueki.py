"""The allelic screen with the variance and empty-cell correction of Ueki and Cordell (2012)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.analyses.pairs.screening.screen import Screen, ScreenKind
from gpu_epistasis.arrays import Floats
from gpu_epistasis.engine.sums import PairSums
from gpu_epistasis.stats.cholesky import ordered_sum
from gpu_epistasis.stats.two_locus import (
    allele_table,
    group_contrast,
    moments,
    without_empty_cells,
)


class UekiScreen(Screen):
    test = "ueki"

    def statistic(self, sums: PairSums) -> Floats:
        return ueki_statistic(sums.counts)


def ueki_statistic(counts: NDArray[Any]) -> Floats:
    """The allelic log odds ratio, with its delta-method variance from the genotype counts."""
    estimates = []
    variances = []
    for cells in without_empty_cells(counts):
        n11, n10, n01, n00 = allele_table(moments(cells))
        estimates.append(np.log(n11 * n00 / (n10 * n01)))
        slopes = [
            (i * j / n11 + (2 - i) * (2 - j) / n00) - (i * (2 - j) / n10 + (2 - i) * j / n01)
            for i, j in np.ndindex(3, 3)
        ]
        variances.append(ordered_sum(cells.reshape(9, -1) * np.square(slopes)))
    return group_contrast(estimates, variances)


SCREEN = ScreenKind(lambda study: UekiScreen(study.groups()), needs_variation=True)
