"""Cross-products of two genes' features and of all their products, in time linear in the samples.

Each is a sum over samples of (a_i a_j)(b_k b_l). With a table that counts the samples of each
pair of genotype patterns, it is a product of three matrices, none of which holds the interaction
features themselves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.stats.design import orthonormal_design, residuals
from gpu_epistasis.stats.similarity_features import Features

_MOST_VALUES = 2**21
# A sparse product's step costs about as much as this many of a dense one's.
_SPARSE_COST = 8


@dataclass(frozen=True)
class NullModel:
    """Orthonormal rows: the intercept, the covariates, and last what they leave of the trait."""

    basis: Floats
    residual_squares: float

    @classmethod
    def fit(cls, trait: Floats, covariates: Floats) -> "NullModel":
        design = orthonormal_design(covariates)
        rest = residuals(design, trait)
        squares = float(np.sum(rest * rest))
        rows = [*(design.T / np.sqrt(len(trait))), rest / np.sqrt(squares or 1.0)]
        return cls(np.array(rows), squares)

    @property
    def df(self) -> int:
        return int(self.basis.shape[1]) - len(self.basis) + 1


@dataclass(frozen=True)
class Products:
    """F'QF and F'Qy for a batch of pairs, where Q projects out the covariates.

    F holds the first gene's features, the second's, and then every product of one with the other.
    """

    gram: Floats
    score: Floats
    squares: Floats  # the diagonal of F'F
    ranks: tuple[int, int]


def gene_products(gene: Features, null: NullModel) -> tuple[Floats, Floats]:
    """F'QF and F'Qy of one gene."""
    weights = np.bincount(gene.codes)
    values = gene.patterns[:, 1:] - weights @ gene.patterns[:, 1:] / len(gene.codes)
    crossed = np.array([np.bincount(gene.codes, row) for row in null.basis]) @ values
    return (values.T * weights) @ values - crossed[:-1].T @ crossed[:-1], crossed[-1]


def pair_products(pairs: Sequence[tuple[Features, Features]], null: NullModel) -> Products:
    """Every pair must have the same two ranks."""
    ranks = pairs[0][0].rank, pairs[0][1].rank
    columns, places = _layout(*ranks)
    gram = np.empty((len(pairs), len(columns), len(columns)))
    score, squares = np.empty((2, len(pairs), len(columns)))
    for row, (first, second) in enumerate(pairs):
        moments, crossed = _moments(first, second, null.basis)
        crossed = crossed.reshape(len(crossed), -1)[:, columns]
        moments.take(places, out=gram[row], mode="clip")
        squares[row] = np.diagonal(gram[row])
        score[row] = crossed[-1]
        gram[row] -= np.dot(crossed[:-1].T.copy(), crossed[:-1])
    return Products(gram, score, squares, ranks)


@lru_cache(maxsize=4)
def _layout(first: int, second: int) -> tuple[Ints, Ints]:
    """Where F's columns lie among the patterns' column pairs, and F'F among the moments."""
    a = np.arange(1, first + 1)
    b = np.arange(1, second + 1)
    left = np.concatenate([a, 0 * b, np.repeat(a, second)])
    right = np.concatenate([0 * a, b, np.tile(b, first)])

    def triangle(size: int, chosen: Ints) -> Ints:
        index = np.arange(size)
        low = np.minimum.outer(index, index)
        high = np.maximum.outer(index, index)
        places: Ints = (high * (high + 1) // 2 + low)[chosen][:, chosen]
        return places

    places = triangle(first + 1, left) * _width(second) + triangle(second + 1, right)
    return left * (second + 1) + right, np.ascontiguousarray(places)


def _width(rank: int) -> int:
    return (rank + 1) * (rank + 2) // 2


def _squares(patterns: Floats) -> Floats:
    """A column for each product of two columns: the lower triangle, row by row."""
    result = np.empty((len(patterns), _width(patterns.shape[1] - 1)))
    for high in range(patterns.shape[1]):
        start = high * (high + 1) // 2
        out = result[:, start : start + high + 1]
        np.multiply(patterns[:, : high + 1], patterns[:, high, None], out=out)
    return result


def _moments(first: Features, second: Features, basis: Floats) -> tuple[Floats, Floats]:
    """Sums of (a_i a_j)(b_k b_l), and of a_i b_k times each row of the basis."""
    larger = max(first, second, key=lambda gene: len(gene.patterns))
    count = len(larger.patterns)
    if count == 1 or count * _width(max(first.rank, second.rank)) <= _MOST_VALUES:
        return _table_moments(first, second, basis)
    # Halved by pattern, so that neither half repeats the other's work.
    halves = np.flatnonzero(larger.codes < count // 2), np.flatnonzero(larger.codes >= count // 2)
    low, high = (_moments(_subset(first, h), _subset(second, h), basis[:, h]) for h in halves)
    return low[0] + high[0], low[1] + high[1]


def _subset(gene: Features, samples: Ints) -> Features:
    codes = gene.codes[samples]
    used = np.bincount(codes, minlength=len(gene.patterns)) > 0
    renumbered = np.cumsum(used, dtype=np.int32) - 1
    return replace(gene, patterns=gene.patterns[used], codes=renumbered[codes])


def _table_moments(first: Features, second: Features, basis: Floats) -> tuple[Floats, Floats]:
    samples = basis.shape[1]
    shape = (len(first.patterns), len(second.patterns))
    if shape[0] * shape[1] < _SPARSE_COST * samples:
        cells = first.codes.astype(np.int64) * shape[1] + second.codes

        def table(weights: Floats) -> Any:
            return np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape)

        counts = table(np.ones(samples))
        steps = shape[0] * shape[1]
    else:
        from scipy.sparse import coo_array

        def table(weights: Floats) -> Any:
            return coo_array((weights, (first.codes, second.codes)), shape=shape)

        counts = table(np.ones(samples)).tocsr()
        steps = _SPARSE_COST * counts.nnz
    moments = _sandwich(_squares(first.patterns), counts, _squares(second.patterns), steps)
    crossed = [_sandwich(first.patterns, table(row), second.patterns, steps) for row in basis]
    return moments, np.array(crossed)


def _sandwich(left: Floats, table: Any, right: Floats, steps: int) -> Floats:
    """left' table right, in the cheaper order. The table takes `steps` for each column."""
    left_first = left.shape[1] * (steps + right.size) < right.shape[1] * (steps + left.size)
    result: Floats = (table.T @ left).T @ right if left_first else left.T @ (table @ right)
    return result
