"""A gene's IBS similarity matrix as a few features: S = FF'.

Samples with the same genotypes throughout the gene share a row of F, which LD makes common.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.resources import spans

Similarity: TypeAlias = Literal["typical", "average"]

# Beyond either size, the leading components come from passes over the markers.
_MOST_FEATURES = 1024
_MOST_VALUES = 2**23
_PASSES = 5
_SPARE_DIRECTIONS = 32
# An eigenvalue below this share of the largest is rounding.
_NULL = 1e-11
_ROWS_IN_KEY = 16


@dataclass(frozen=True)
class Markers:
    """Counts or dosages, alleles by samples, of every allele but one at each marker."""

    counts: NDArray[np.floating]  # NaN where missing
    sizes: Ints  # rows of each marker


@dataclass(frozen=True)
class GeneMarkers:
    """A gene's markers, in blocks that can be read again and again."""

    blocks: Callable[[], Iterable[Markers]]
    sizes: Ints
    samples: int


@dataclass(frozen=True)
class Features:
    """Sample i has the features `patterns[codes[i], 1:]`; column 0 holds ones.

    They are the principal components of the similarity, largest first. Unless centred, their
    products plus `constant` give the similarity itself.
    """

    patterns: Floats
    codes: NDArray[np.int32]
    constant: float
    kept: float  # share of the centred similarity's trace that the rank cut leaves
    centred: bool

    @property
    def rank(self) -> int:
        return int(self.patterns.shape[1]) - 1


@dataclass(frozen=True)
class _Block:
    """Centred features by patterns, their means, and the constant that the markers add to S."""

    values: Floats
    means: Floats
    constant: float


def working_bytes(markers: int, samples: int, max_rank: int) -> int:
    """About the most memory that a gene takes on its way to features, however large it is."""
    values = max(_MOST_VALUES, _directions(max_rank) * samples)
    return 2**26 + 5 * 8 * min(values, 4 * markers * samples)


def _directions(max_rank: int) -> int:
    return 2 * max_rank + _SPARE_DIRECTIONS


def genotype_patterns(gene: GeneMarkers) -> NDArray[np.int32]:
    """A number for each sample, shared only by samples with the same calls."""
    codes = np.zeros(gene.samples, np.int64)
    for block in gene.blocks():
        for rows in spans(len(block.counts), _ROWS_IN_KEY):
            counts = np.fmin(block.counts[rows], 3)
            calls = counts.astype(np.int8)
            if (calls != counts).any() or codes.max() > 0.9 * gene.samples:
                return np.arange(gene.samples, dtype=np.int32)
            for row in calls:
                codes = 4 * codes + row
            codes = np.unique(codes, return_inverse=True)[1]
    return codes.astype(np.int32)


def gene_features(
    gene: GeneMarkers,
    codes: NDArray[np.int32],
    similarity: Similarity,
    max_rank: int,
    centred: bool = True,
) -> Features:
    weights = np.bincount(codes).astype(np.float64)
    examples = np.empty(len(weights), np.int64)
    examples[codes] = np.arange(len(codes))
    blocks = partial(_feature_blocks, gene, examples, weights, similarity)
    count = int(np.where(gene.sizes == 1, 1, gene.sizes + 1).sum()) * (
        1 + (similarity == "typical")
    )
    directions = _directions(max_rank)
    if count <= max(directions, min(_MOST_FEATURES, _MOST_VALUES // len(weights))):
        whole, trace = _joined(list(blocks()), weights)
    else:
        whole, trace = _leading(blocks, weights, directions)
    rooted = whole.values * np.sqrt(weights)
    values, vectors = np.linalg.eigh(rooted @ rooted.T)
    full_rank = np.count_nonzero(values > _NULL * values.max(initial=1e-9 * len(codes)))
    rank = min(int(full_rank), max_rank)
    vectors = vectors[:, ::-1][:, :rank]
    patterns = np.ones((len(weights), rank + 1))
    patterns[:, 1:] = whole.values.T @ vectors
    kept = float(values[::-1][:rank].sum() / trace) if rank < full_rank else 1.0
    if centred:
        return Features(patterns, codes, 0.0, kept, True)
    offsets = whole.means @ vectors
    patterns[:, 1:] += offsets
    constant = max(0.0, float(whole.constant + whole.means @ whole.means - offsets @ offsets))
    return Features(patterns, codes, constant, kept, False)


def _feature_blocks(
    gene: GeneMarkers, examples: Ints, weights: Floats, similarity: Similarity
) -> Iterator[_Block]:
    share = 1 / len(gene.sizes)
    for block in gene.blocks():
        values = _features(block.counts[:, examples].astype(np.float64), block.sizes, similarity)
        values *= np.sqrt(share)
        missing = np.isnan(values)
        values[missing] = 0.0
        called = weights.sum() - missing @ weights if missing.any() else weights.sum()
        means = values @ weights / np.maximum(called, 1.0)
        values -= means[:, None]
        values[missing] = 0.0
        yield _Block(values, means, share * np.count_nonzero(block.sizes == 1) / 2)


def _features(counts: Floats, sizes: Ints, similarity: Similarity) -> Floats:
    """Average IBS has c / 2 for each allele, and typical IBS [c >= 1] and [c = 2] over root 2.

    With two alleles, one's features mirror the other's, so the pair folds into one and a constant.
    """
    single = np.repeat(sizes == 1, sizes)
    two = counts[single]
    many = counts[~single]
    if len(many):
        rows = sizes[sizes > 1]
        rest = np.maximum(2 - np.add.reduceat(many, np.cumsum(rows) - rows), 0.0)
        # A sample that lacks one allele's count is missing at the whole marker.
        many = np.vstack([many + 0 * np.repeat(rest, rows, axis=0), rest])
    if similarity == "average":
        return np.vstack([(two - 1) / np.sqrt(2), many / 2])
    folded = [np.minimum(two, 1) - 0.5, np.maximum(two, 1) - 1.5]
    root = np.sqrt(2)
    return np.vstack([*folded, np.minimum(many, 1) / root, (np.maximum(many, 1) - 1) / root])


def _trace(block: _Block, weights: Floats) -> float:
    return float(np.einsum("fp,fp->p", block.values, block.values) @ weights)


def _joined(blocks: list[_Block], weights: Floats) -> tuple[_Block, float]:
    whole = _Block(
        np.vstack([block.values for block in blocks]),
        np.concatenate([block.means for block in blocks]),
        sum(block.constant for block in blocks),
    )
    return whole, _trace(whole, weights)


def _leading(
    blocks: Callable[[], Iterator[_Block]], weights: Floats, directions: int
) -> tuple[_Block, float]:
    """The features rotated to about their leading directions, by subspace iteration.

    The rotation depends on the genotypes alone, so the tests keep their level whatever it misses.
    """
    # Rows of `probe @ values.T` are directions among the features, which are never held at once.
    probe = np.random.default_rng(0).standard_normal((directions, len(weights)))
    for _ in range(_PASSES):
        image = np.zeros_like(probe)
        overlap = np.zeros((len(probe), len(probe)))
        means = np.zeros(len(probe))
        constant = 0.0
        trace = 0.0
        for block in blocks():
            loadings = probe @ block.values.T
            image += loadings @ block.values
            overlap += loadings @ loadings.T
            means += loadings @ block.means
            constant += block.constant + float(block.means @ block.means)
            trace += _trace(block, weights)
        rotation = _whitening(overlap)
        image = rotation @ image
        means = rotation @ means
        probe = _whitening((image * weights) @ image.T) @ image * weights
    return _Block(image, means, constant - float(means @ means)), trace


def _whitening(gram: Floats) -> Floats:
    values, vectors = np.linalg.eigh(gram)
    real = values > 1e-13 * values.max(initial=1e-9)
    result: Floats = (vectors[:, real] / np.sqrt(values[real])).T
    return result
