"""Chooses the third variants of one lead from its short list."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.arrays import Bools, Floats, row_squares
from gpu_epistasis.checks.panel import SECOND_DEGREE
from gpu_epistasis.checks.working import WorkingFit
from gpu_epistasis.stats.design import left_by
from gpu_epistasis.stats.saddlepoint import resampled_log10p
from gpu_epistasis.stats.tails import chi2_quantile

MOST_VARIANTS = 10
# As many again may follow, if the pair's product predicts them.
MOST_TAGGED = 10
_MOST_REFUSED = 20
# While no sample can move the tilted score by more than this, its tail is near to the normal one.
_NEARLY_NORMAL = 3.0
_TAGGED_P = 1e-3
_NEIGHBOUR_P = 1e-6
# The rows are in single precision, so a smaller share of one is rounding.
_REDUNDANT = 1e-4
_TIE = 1e-4


@dataclass(frozen=True)
class ThirdVariants:
    places: list[int]  # in the short list, in the order in which they entered
    falls: list[float]  # of the interaction's chi-square, as each entered


def choose_third_variants(fit: WorkingFit, rows: NDArray[np.float32], p: float) -> ThirdVariants:
    """Add variants as genotypes, best first, while one has a P below `p` given all before it."""
    chosen = ThirdVariants([], [])
    if not len(rows):
        return chosen
    level = chi2_quantile(p)
    samples = rows.shape[2]
    products = np.zeros((len(rows), 2, 2))
    products[:, [0, 1], [0, 1]] = rows.any(axis=2)
    swept = 0
    is_open = np.ones(len(rows), bool)
    refused = 0
    while len(chosen.places) < MOST_VARIANTS + MOST_TAGGED and refused < _MOST_REFUSED:
        vectors = np.vstack([fit.residuals / math.sqrt(fit.variance), fit.terms, fit.basis[swept:]])
        rough = rows.reshape(-1, samples) @ vectors.T.astype(np.float32)
        sums = rough.reshape(len(rows), 2, -1).astype(np.float64)
        with_basis = sums[:, :, 1 + len(fit.terms) :]
        products -= with_basis @ with_basis.swapaxes(1, 2)
        swept = len(fit.basis)
        strengths = _strengths(products, sums[:, :, : 1 + len(fit.terms)])

        eligible = is_open & (strengths[:, 0] > level)
        if len(chosen.places) >= MOST_VARIANTS:
            tagged = samples * strengths[:, 1:].sum(axis=1)
            eligible &= tagged > chi2_quantile(_TAGGED_P, max(len(fit.terms), 1))
        if not eligible.any() or not len(fit.terms):
            break
        best = _first_of_the_best(np.where(eligible, strengths[:, 0], 0.0))
        is_open[best] = False
        larger = fit.given(_without_rounding(fit, rows[best]))
        if not _is_significant(fit, larger.basis[len(fit.basis) :], p):
            refused += 1
            continue
        chosen.places.append(best)
        chosen.falls.append(fit.statistic - larger.statistic)
        fit = larger
    return chosen


def tags_a_neighbour(fit: WorkingFit, rows: NDArray[np.float32], is_near: Bools) -> bool:
    """Whether the product predicts a variant beside the pair, as it then may an untyped one."""
    counts = left_by(fit.basis, rows[is_near, 0].astype(np.float64))
    counts = counts[row_squares(counts) > _REDUNDANT]
    variances = np.maximum(counts**2 @ fit.terms.T**2, 1e-300)
    return bool(((counts @ fit.terms.T) ** 2 / variances > chi2_quantile(_NEIGHBOUR_P)).any())


def _strengths(products: Floats, sums: Floats) -> Floats:
    """What each candidate explains of some vectors, as [candidate, vector].

    The first vector is the trait, for which dominance must pay for its degree of freedom.
    """
    count_squares = np.where(products[:, 0, 0] > _REDUNDANT, products[:, 0, 0], np.inf)
    slopes = products[:, 0, 1] / count_squares
    rest_squares = products[:, 1, 1] - slopes * products[:, 0, 1]
    rest_squares = np.where(rest_squares > _REDUNDANT, rest_squares, np.inf)
    additive = sums[:, 0] ** 2 / count_squares[:, None]
    dominance = (sums[:, 1] - slopes[:, None] * sums[:, 0]) ** 2 / rest_squares[:, None]
    dominance[:, 0] = np.maximum(dominance[:, 0] - SECOND_DEGREE, 0.0)
    return np.asarray(additive + dominance)


def _first_of_the_best(strengths: Floats) -> int:
    """Copies of a variant differ by rounding, which must not decide between them."""
    return int(np.argmax(strengths >= (1 - _TIE) * strengths.max()))


def _without_rounding(fit: WorkingFit, rows: NDArray[np.float32]) -> Floats:
    """What the model leaves of a variant's rows, in the directions that are more than rounding."""
    rest = left_by(fit.basis, rows.astype(np.float64))
    squares, directions = np.linalg.eigh(rest @ rest.T)
    return np.asarray(directions[:, squares > _REDUNDANT / 2].T @ rest)


def _is_significant(fit: WorkingFit, added: Floats, p: float) -> bool:
    """By resampling, so that a rare genotype which holds one outlier is no third variant."""
    if not len(added):
        return False
    score = added @ fit.residuals
    size = np.array([np.linalg.norm(score)])
    direction = score @ added / size
    largest = np.abs(direction).max() * np.abs(fit.residuals).max()
    if math.sqrt(chi2_quantile(p) / fit.variance) * largest < _NEARLY_NORMAL:
        return True
    tail = resampled_log10p(direction[None], size, fit.residuals)
    return tail > -math.log10(p)
