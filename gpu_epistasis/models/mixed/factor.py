"""The inverse Cholesky factors of families' covariances.

The work is cut into fixed tiles that BLAS does on one thread each, so the digits are the same for
any number of threads.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gpu_epistasis.arrays import Floats
from gpu_epistasis.models.mixed.components import Component
from gpu_epistasis.models.mixed.relationships import Blocks, Families, Tile
from gpu_epistasis.resources import thread_map


def transposed(blocks: Blocks) -> Blocks:
    return blocks.swapaxes(1, 2)


def inverse_factor(
    families: Families,
    components: Sequence[Component],
    weights: Floats,
    kind: type[np.floating[Any]],
    threads: int,
) -> Blocks:
    """The lower triangular W with W'W = inv(V), for V the weighted sum of the components.

    It raises LinAlgError if V is not positive definite.
    """
    parts = families.parts
    factor = np.zeros((len(families.members), families.size, families.size), kind)
    for i, own in enumerate(parts):
        tiles = [families.tile((i, j)) for j in range(i + 1)]
        summed = partial(_weighted_sum, components, weights, kind)
        row = np.concatenate(list(thread_map(summed, tiles, threads)), axis=2)
        _add_rows(factor, row, parts[:i], own, threads)
    return factor


def _weighted_sum(
    components: Sequence[Component], weights: Floats, kind: type[np.floating[Any]], tile: Tile
) -> Blocks:
    total = np.zeros(tile.additive.shape, kind)
    for component, weight in zip(components, weights.tolist(), strict=True):
        if weight and (matrix := component.matrix(tile)) is not None:
            total += weight * matrix.astype(kind, copy=False)
    return total


def _add_rows(factor: Blocks, row: Blocks, earlier: list[slice], own: slice, threads: int) -> None:
    """Extend the factor of the earlier samples by those of `own`, whose part of V is `row`."""

    def whitened(part: slice) -> Blocks:
        return row[:, :, : part.stop] @ transposed(factor[:, part, : part.stop])

    left = np.concatenate([row[:, :, :0], *thread_map(whitened, earlier, threads)], axis=2)
    rest = row[:, :, own] - left @ transposed(left)
    corner = np.tril(np.linalg.inv(np.linalg.cholesky(rest))).astype(factor.dtype)
    factor[:, own, own] = corner

    def fill(part: slice) -> None:
        below = slice(part.start, own.start)
        factor[:, own, part] = -corner @ (left[:, :, below] @ factor[:, below, part])

    list(thread_map(fill, earlier, threads))
