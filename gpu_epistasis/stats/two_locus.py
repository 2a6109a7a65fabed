"""Statistics of two-locus genotype counts, laid out as [group, g1, g2, pair]."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.arrays import Bools, Floats, Ints
from gpu_epistasis.stats.cholesky import ordered_sum

# The powers of g1 and g2 in the terms 1, g1, g2 and g1 g2.
TERM_POWERS = np.array([[0, 1, 0, 1], [0, 0, 1, 1]])


def moments(cells: NDArray[Any]) -> Floats:
    """From values by genotype [g1, g2, pair], their sums times g1^a g2^b as [a, b, pair]."""

    def along_first(x: NDArray[Any]) -> Floats:
        return np.array([x[0] + x[1] + x[2], x[1] + 2 * x[2], x[1] + 4 * x[2]], np.float64)

    return along_first(along_first(cells.swapaxes(0, 1)).swapaxes(0, 1))


def term_products(sums: Floats, size: int = 4) -> Floats:
    """From `moments`, the cross-products [size, size, pair] of the first terms."""
    first, second = TERM_POWERS[:, :size]
    products: Floats = sums[first[:, None] + first, second[:, None] + second]
    return products


def squared_correlation(sums: Floats) -> Floats:
    """r^2 of the allele counts, from `moments`; NaN where a variant does not vary."""
    n = sums[0, 0]
    covariance = n * sums[1, 1] - sums[1, 0] * sums[0, 1]
    variances = (n * sums[2, 0] - sums[1, 0] ** 2) * (n * sums[0, 2] - sums[0, 1] ** 2)
    result: Floats = np.minimum(covariance**2 / np.where(variances > 0, variances, np.nan), 1.0)
    return result


def smallest_cell(cells: NDArray[Any]) -> Ints:
    """The fewest samples in a cell of [g1, g2, pair], among the genotypes that can occur.

    Inbred lines have no heterozygotes, and a backcross lacks one homozygote.
    """
    occur = _can_occur(cells.sum(axis=1))[:, None] & _can_occur(cells.sum(axis=0))
    return np.asarray(np.where(occur, cells, cells.max(axis=(0, 1))).min(axis=(0, 1)), np.int64)


def _can_occur(counts: NDArray[Any]) -> Bools:
    """Genotypes [g, pair] that are not far rarer than Hardy-Weinberg proportions make them."""
    samples = counts.sum(axis=0)
    p = (counts[1] + 2 * counts[2]) / np.maximum(2 * samples, 1)
    expected = samples * np.array([(1 - p) ** 2, 2 * p * (1 - p), p**2])
    return np.asarray(counts > (expected - 5) / 5)


def allele_table(sums: Floats) -> Floats:
    """From `moments`, the cells n11, n10, n01 and n00 of the 2 x 2 allele table."""
    n = sums[0, 0]
    a = sums[1, 0]
    b = sums[0, 1]
    c = sums[1, 1]
    return np.array([c, 2 * a - c, 2 * b - c, 4 * n - 2 * a - 2 * b + c])


def allelic_statistic(sums: Floats) -> Floats:
    """The fast-epistasis chi-square from `moments` by group; NaN where an allele cell is empty.

    Two groups' odds ratios are compared with each other, and a single group's with 1.
    """
    # Sums of dosages leave rounding error where a cell is empty.
    tables = [allele_table(group) for group in sums]
    tables = [
        np.where(t > 1e-9 * group[0, 0], t, np.nan) for t, group in zip(tables, sums, strict=True)
    ]
    v = tables[0]
    u = tables[1] if len(tables) == 2 else np.ones(4)
    log_ratio = np.log((v[0] * v[3]) * (u[1] * u[2]) / ((v[1] * v[2]) * (u[0] * u[3])))
    # Grouped so that swapping the variants changes no bit.
    reciprocal = ordered_sum(1 / np.array(tables))
    variance = (reciprocal[0] + reciprocal[3]) + (reciprocal[1] + reciprocal[2])
    result: Floats = log_ratio**2 / variance
    return result


def without_empty_cells(counts: NDArray[Any]) -> Floats:
    """A group with an empty cell gets a half added to all nine."""
    filled: Floats = counts + 0.5 * (counts == 0).any(axis=(1, 2), keepdims=True)
    return filled


def group_contrast(estimates: list[Floats], variances: list[Floats]) -> Floats:
    """The chi-square of two groups against each other, or of the cases alone against zero."""
    difference = estimates[0] - estimates[1] if len(estimates) == 2 else estimates[0]
    result: Floats = difference**2 / ordered_sum(np.array(variances))
    return result


def genotype_df(counts: NDArray[Any]) -> Ints:
    """4, 2 or 1 as genotype classes are absent; 0 if a variant is constant or a group empty."""
    rows, columns = ((counts.sum(axis=axes) > 0).sum(axis=0) - 1 for axes in ((0, 2), (0, 1)))
    return np.where(counts.sum(axis=(1, 2)).min(axis=0) > 0, rows * columns, 0)
