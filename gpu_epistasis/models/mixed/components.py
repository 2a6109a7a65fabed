"""The parts of a covariance between samples, each a function of a tile of the relationships."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_epistasis.arrays import Floats
from gpu_epistasis.models.mixed.relationships import Blocks, Tile


@dataclass(frozen=True)
class Component:
    """Its scale does not matter: the fit gives it a mean diagonal of 1."""

    name: str
    matrix: Callable[[Tile], Blocks | None]  # None where the whole tile is zero


def scaled(name: str, values: Floats) -> Component:
    """Polygenic effects that each sample's value multiplies, as an exposure's does."""

    def matrix(tile: Tile) -> Blocks:
        own = values.astype(tile.additive.dtype)
        product: Blocks = tile.additive * own[tile.rows][:, :, None] * own[tile.columns][:, None]
        return product

    return Component(name, matrix)


def own_variance(name: str, values: Floats | None = None) -> Component:
    """Independent errors, whose variances are equal or in proportion to the values."""

    def matrix(tile: Tile) -> Blocks | None:
        if not tile.is_diagonal:
            return None
        sizes = np.ones(tile.rows.shape) if values is None else values[tile.rows]
        diagonal: Blocks = sizes[:, :, None] * np.eye(tile.rows.shape[1])
        return diagonal.astype(tile.additive.dtype)

    return Component(name, matrix)


ADDITIVE = Component("additive", lambda tile: tile.additive)
EPISTATIC = Component("epistatic", lambda tile: tile.additive * tile.additive)
DOMINANCE = Component("dominance", lambda tile: tile.dominance)
RESIDUAL = own_variance("residual")
