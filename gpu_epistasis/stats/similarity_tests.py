"""The joint, interaction and conditional score tests of similarity regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, TypeAlias

import numpy as np

from gpu_epistasis.arrays import Bools, Floats, Ints
from gpu_epistasis.stats.reml import MixedModels, best_on_grid, newton
from gpu_epistasis.stats.reml_em import expectation_maximisation
from gpu_epistasis.stats.similarity_features import Features
from gpu_epistasis.stats.similarity_products import (
    NullModel,
    Products,
    gene_products,
    pair_products,
)
from gpu_epistasis.stats.stacks import dots, transposed
from gpu_epistasis.stats.weighted_chi2 import ratio_log10p, weighted_chi2_log10p

Optimiser: TypeAlias = Literal["newton", "em"]

TESTS = ("JOINT", "INT", "1_GIVEN_2", "2_GIVEN_1")
# Below these shares of the features' and the trait's variance, little but rounding is left.
_COLLINEAR = 1e-9
_PERFECT_FIT = 1e-7


class GeneStatus(IntEnum):
    OK = 0
    UNKNOWN_GENE = 1
    EMPTY_GENE = 2
    OVERLAP = 3
    NO_VARIATION = 4
    TOO_FEW_SAMPLES = 5
    PERFECT_FIT = 6
    NOT_CONVERGED = 7


@dataclass(frozen=True)
class GeneFit:
    """A gene alone: the null model of the tests that are conditional on it."""

    status: GeneStatus
    ratio: float = np.nan  # tau / v


@dataclass(frozen=True)
class PairTests:
    """A row for each pair, NaN unless its status is OK."""

    log10p: Floats  # in the order of TESTS
    variances: Floats  # the two genes' tau and v, without interaction
    status: Ints


def fit_gene(gene: Features, null: NullModel, optimiser: Optimiser = "newton") -> GeneFit:
    gram, score = gene_products(gene, null)
    spread = np.bincount(gene.codes) @ np.square(gene.patterns - gene.patterns[gene.codes[0]])
    if np.trace(gram) <= _COLLINEAR * spread.sum():
        return GeneFit(GeneStatus.NO_VARIATION)
    if gene.rank >= null.df:
        return GeneFit(GeneStatus.TOO_FEW_SAMPLES)
    models = MixedModels(gram[None], score[None], (gene.rank,), null.df)
    ratios, converged = _optimise(models, best_on_grid(models, np.zeros((1, 1)), 0)[0], optimiser)
    status = _fit_status(models.at(ratios).residual, converged)
    return GeneFit(GeneStatus(status[0]), float(ratios[0, 0]))


def pair_tests(
    pairs: Sequence[tuple[Features, Features]],
    alone: Floats,
    null: NullModel,
    optimiser: Optimiser = "newton",
) -> PairTests:
    """Every pair must have the same two ranks. `alone[pair]` holds its genes' own ratios."""
    if pairs[0][0].rank + pairs[0][1].rank >= null.df:
        status = np.full(len(pairs), GeneStatus.TOO_FEW_SAMPLES)
        return PairTests(np.full((len(pairs), 4), np.nan), np.full((len(pairs), 3), np.nan), status)
    products = pair_products(pairs, null)
    models = main_effects(products, null)
    ratios, converged = _optimise(models, pair_start(models, alone), optimiser)
    residual = models.at(ratios).residual
    # A raw interaction kernel holds each gene's own, times the other's constant.
    carried = np.repeat([(b.constant, a.constant) for a, b in pairs], products.ranks, axis=1)
    lengths = np.ones_like(products.score)
    lengths[:, : carried.shape[1]] = np.sqrt(carried)
    tested = slice(carried.shape[1] if pairs[0][0].centred else 0, None)
    left = dots(np.diagonal(products.gram, axis1=1, axis2=2), lengths**2)
    varies = left > _COLLINEAR * dots(products.squares, lengths**2)

    interaction = _interaction(products, models, ratios, lengths, tested, residual / null.df)
    given = [_conditional(models, alone, gene) for gene in (0, 1)]
    log10p = np.column_stack([_joint(products, carried, null.df), interaction, *given])
    v = residual * null.residual_squares / null.df
    variances = np.column_stack([ratios * v[:, None], v])
    status = _fit_status(residual, converged & np.isfinite(log10p).all(axis=1))
    status[~varies] = GeneStatus.NO_VARIATION
    log10p[status != GeneStatus.OK] = variances[status != GeneStatus.OK] = np.nan
    return PairTests(log10p, variances, status)


def main_effects(products: Products, null: NullModel) -> MixedModels:
    size = sum(products.ranks)
    gram = products.gram[:, :size, :size].copy()
    score = products.score[:, :size].copy()
    return MixedModels(gram, score, products.ranks, null.df)


def pair_start(models: MixedModels, alone: Floats) -> Floats:
    """One gene at its own ratio and the other at its best beside it, whichever way fits better."""
    first, first_deviance = best_on_grid(models, alone * [0, 1], 0)
    second, second_deviance = best_on_grid(models, alone * [1, 0], 1)
    return np.where((first_deviance <= second_deviance)[:, None], first, second)


def _optimise(models: MixedModels, start: Floats, optimiser: Optimiser) -> tuple[Floats, Bools]:
    if optimiser == "em":
        return expectation_maximisation(models, start)
    return newton(models.objective, start, models.scales)


def _fit_status(residual: Floats, converged: Bools) -> Ints:
    failures = [GeneStatus.PERFECT_FIT, GeneStatus.NOT_CONVERGED]
    return np.select([residual < _PERFECT_FIT, ~converged], failures).astype(np.int64)


def _eigenvalues(gram: Floats) -> Floats:
    return np.asarray(np.linalg.eigvalsh(gram), np.float64)


def _score_test(gram: Floats, score: Floats, v: Floats) -> Floats:
    return weighted_chi2_log10p(_eigenvalues(gram), dots(score, score) / v)


def _conditional(models: MixedModels, alone: Floats, gene: int) -> Floats:
    fit = models.at(np.where(np.arange(2) == gene, 0.0, alone))
    part = models.part(gene)
    return _score_test(fit.gram[:, part, part], fit.score[:, part], fit.residual / models.df)


def _interaction(
    products: Products,
    models: MixedModels,
    ratios: Floats,
    lengths: Floats,
    tested: slice,
    v: Floats,
) -> Floats:
    diagonal, system = models.system(ratios)
    mixed = products.gram[:, tested, : diagonal.shape[1]]
    fitted = (mixed * diagonal[:, None]) @ np.linalg.inv(system)
    gram = fitted @ transposed(mixed)
    np.subtract(products.gram[:, tested, tested], gram, out=gram)
    score = products.score[:, tested] - dots(fitted, models.score[:, None])
    if not tested.start:
        gram *= lengths[:, :, None] * lengths[:, None]
        score *= lengths
    return _score_test(gram, score, v)


def _joint(products: Products, carried: Floats, df: int) -> Floats:
    """Exact for normal errors, as the statistic is a ratio in which their variance cancels."""
    gram = products.gram
    score = products.score
    if carried.any():
        lengths = np.ones_like(score)
        lengths[:, : carried.shape[1]] = np.sqrt(1 + carried)
        gram = gram * lengths[:, :, None] * lengths[:, None]
        score = score * lengths
    return ratio_log10p(_eigenvalues(gram), dots(score, score), df)
