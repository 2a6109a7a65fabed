"""The pooled haplotype odds ratio of Ueki and Cordell (2012)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.analyses.pairs.screening.screen import Screen, ScreenKind
from gpu_epistasis.arrays import Floats
from gpu_epistasis.engine.packing import Layout
from gpu_epistasis.engine.sums import PairSums
from gpu_epistasis.stats import cholesky
from gpu_epistasis.stats.cholesky import ordered_sum
from gpu_epistasis.stats.two_locus import (
    group_contrast,
    without_empty_cells,
)

# The cells whose odds ratios against genotype (0, 0) the joint-effects test pools.
_ROWS = np.array([1, 1, 2, 2])
_COLUMNS = np.array([1, 2, 1, 2])


class JointEffectsScreen(Screen):
    test = "joint_effects"
    counts_minor_alleles = False  # its odds ratios are against the other allele's homozygotes

    def __init__(self, layout: Layout, least_cell: int):
        super().__init__(layout)
        self.value = least_cell

    def statistic(self, sums: PairSums) -> Floats:
        return joint_effects_statistic(sums.counts, int(self.value))


def joint_effects_statistic(counts: NDArray[Any], least_cell: int) -> Floats:
    """NaN where any cell has fewer than `least_cell` samples.

    Under Hardy-Weinberg proportions 2 OR11 - 1, OR12, OR21 and sqrt(OR22) all estimate the
    haplotype odds ratio. Their logarithms are pooled by generalised least squares. Where the first
    is not positive in some group, all groups pool log((x + 1) / 2) instead.
    """
    n = without_empty_cells(counts)
    concordant = n[:, _ROWS, _COLUMNS] * n[:, :1, 0]
    crossed = n[:, _ROWS, 0] * n[:, 0, _COLUMNS]
    shift = (2 * concordant[:, 0] <= crossed[:, 0]).any(axis=0).astype(np.float64)
    estimates = []
    variances = []
    for cells, ratios, above, below in zip(
        n, concordant / crossed, concordant, crossed, strict=True
    ):
        root = np.sqrt(ratios[3])
        first = (2 * above[0] - (1 - shift) * below[0]) / below[0]
        x = np.array([first, ratios[1] + shift, ratios[2] + shift, root + shift])
        # The reciprocal derivatives of log(x) by the log odds ratios.
        slopes = x / np.array([2 * ratios[0], ratios[1], ratios[2], root / 2])
        covariance = (
            1 / cells[0, 0]
            + (_ROWS[:, None] == _ROWS)[..., None] / cells[_ROWS, 0]
            + (_COLUMNS[:, None] == _COLUMNS)[..., None] / cells[0, _COLUMNS]
            + np.eye(4)[..., None] / cells[_ROWS, _COLUMNS]
        )
        lower = cholesky.factor(covariance)[0]
        weights = slopes * cholesky.backward(lower, cholesky.forward(lower, slopes))
        variances.append(1 / ordered_sum(weights))
        estimates.append(ordered_sum(weights * np.log(x / (1 + shift))) * variances[-1])
    return np.where(
        counts.min(axis=(0, 1, 2)) >= least_cell, group_contrast(estimates, variances), np.nan
    )


SCREEN = ScreenKind(
    lambda study: JointEffectsScreen(study.groups(), study.settings["je_cellmin"]),
    own_options=("je_cellmin",),
    ranks_by_own_p=True,
    needs="--je-cellmin samples in each of the nine genotypes of each group",
    needs_heterozygotes="needs all nine genotypes, so it can test few pairs or none",
)
