"""The score test of one variant's interaction with an exposure, with two saddlepoint tails.

The score is the sum of genotype times exposure times residual, in the model that has the genotype
but not the interaction. Each tail holds where the other may not, and the larger P is kept.

- The genotypes are drawn anew within each exposure group, and all else is fixed. This assumes
  nothing about the trait: it may be skewed, have few cases, or vary with the exposure in any way.
- The trait is drawn anew, and the genotypes are fixed: the residuals' signs, the cases or the
  events. This allows for a variant that changes the trait's variance or its risk, and for one whose
  frequency follows the exposure.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.checks.score import TermScore
from gpu_epistasis.models.null import NullModel
from gpu_epistasis.stats.design import left_by, orthonormal_rows
from gpu_epistasis.stats.saddlepoint import resampled_log10p

_LARGEST_ALLOWANCE = 0.05


@dataclass(frozen=True)
class InteractionScore:
    """The null model has the exposure. Arrays are [row, sample]."""

    null: NullModel
    exposure: Floats
    groups: Ints  # each sample's exposure group; all 0 for a continuous exposure
    modifiers: Floats  # covariates whose products with the genotype are in the model

    def log10p(self, genotype: Floats, given: Floats | None = None) -> float:
        """`genotype` is NaN where missing, and `given` are further terms of the model."""
        present = ~np.isnan(genotype)
        centred = np.where(present, genotype - genotype[present].mean(), 0.0)
        rows = np.vstack([centred, centred * self.modifiers])
        if given is not None:
            rows = np.vstack([rows, given])
        if self.null.is_mixed:
            return _among_relatives(TermScore(self.null, rows, centred * self.exposure), self.null)
        score = TermScore(self.null, rows, centred * self.exposure, present)
        if not score.df:
            return 0.0
        samples = np.flatnonzero(present)
        genotype = centred[samples]
        residuals, weights = score.fitted_residuals
        modifiers = np.vstack([np.ones(len(samples)), self.modifiers.take(samples, axis=1)])
        exposure = self.exposure.take(samples, axis=1)
        # The genotype's other terms take up the part of the exposure that their modifiers explain.
        scaled = modifiers * (weights * genotype**2)
        slopes = np.linalg.lstsq(scaled @ modifiers.T, scaled @ exposure.T, rcond=1e-10)[0]
        influences = orthonormal_rows((exposure - slopes.T @ modifiers) * residuals)
        if not len(influences):
            return 0.0
        # The model has each modifier's product with the exposure, so only the rest of G counts.
        drawn = left_by(orthonormal_rows(modifiers), genotype)
        of_genotypes = _redrawn_log10p(influences, genotype, drawn, self.groups[samples])
        if self.null.family != "linear":
            return min(of_genotypes, score.distribution_log10p())
        return min(of_genotypes, score.variance_log10p() * (1 + _allowance(influences, drawn)))


def _among_relatives(score: TermScore, null: NullModel) -> float:
    """Relatives' genotypes cannot be drawn anew one by one, so both tails redraw the trait."""
    if null.binary:
        return score.distribution_log10p()
    return min(score.log10p, score.two_tries_log10p(), score.variance_log10p())


def _redrawn_log10p(influences: Floats, genotype: Floats, drawn: Floats, groups: Ints) -> float:
    """The tail of `influences @ genotype`, with genotypes from `drawn` in each sample's group."""
    order = np.argsort(groups.astype(np.int8), kind="stable")
    ends = np.unique(np.r_[0, np.cumsum(np.bincount(groups))]).tolist()
    strata = [slice(start, stop) for start, stop in pairwise(ends)]
    observed = influences @ genotype
    return resampled_log10p(influences.take(order, axis=1), observed, drawn[order], strata)


def _allowance(influences: Floats, drawn: Floats) -> float:
    """The relative standard error of the score's variance under sign flips, up to a limit.

    The two tails differ by about this much when both hold, and always taking the larger P would
    then cost power for nothing. It vanishes as the samples grow.
    """
    squares = (influences**2).sum(axis=0)
    kurtosis = np.mean(np.square(drawn * drawn)) / np.mean(drawn**2) ** 2
    error = np.sqrt(max(kurtosis - 1, 0.0) * (squares @ squares)) / squares.sum()
    return min(float(error), _LARGEST_ALLOWANCE)
