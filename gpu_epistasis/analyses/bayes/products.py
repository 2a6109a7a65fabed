"""The work on whole bands of pairs, written once for NumPy and CuPy.

With M the main columns, the column of pair (k, l) is M[k] * M[l]. It is never formed here: its
products with a vector e are (M[rows] * e) M', and a band of effects G adds
sum(M[rows] * (G M)) to the fit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_epistasis.analyses.bayes.coding import Singles
from gpu_epistasis.analyses.bayes.device import Device
from gpu_epistasis.analyses.bayes.prior import Prior
from gpu_epistasis.analyses.bayes.terms import Band, Terms
from gpu_epistasis.arrays import Floats
from gpu_epistasis.stats.laplace_mixture import adapted_gamma, quick_posterior_mean

# Effects above this many standard errors are updated one at a time.
ACTIVE = 1e-3
# A squared norm below this is a column of zeros, but for rounding.
NULL_NORM = 1e-12


def pair_values(device: Device, columns: Any, band: Band, effects: Any) -> Floats:
    """What a band's effects add to each sample. `columns` and `effects` are on the device."""
    effects = effects.reshape(band.shape)
    partners = columns[band.left : band.right]

    def add_up(tile: slice) -> Any:
        sums = effects[:, tile] @ partners[tile]
        sums *= columns[band.top : band.bottom]
        return sums.sum(axis=0)

    parts = device.each_tile(add_up, band.shape[1])
    total: Floats = np.sum([device.to_host(part) for part in parts], axis=0, dtype=np.float64)
    return total


def genetic_values(
    device: Device,
    columns: Singles,
    terms: Terms,
    main: Floats,
    pairs: Any,
    advance: Callable[[int], None] | None = None,
) -> Floats:
    """The sum of all effects for each sample. `pairs` may be on the host or on the device."""
    values: Floats = np.einsum("c,cs->s", main, columns)
    on_device = device.xp.asarray(columns) if terms.bands else None
    for band in terms.bands:
        values += pair_values(device, on_device, band, device.xp.asarray(pairs[band.cells]))
        if advance is not None:
            advance(band.size)
    return values


@dataclass(frozen=True)
class Proposal:
    """A band's next values, flat and on the device, were each pair the only one to change."""

    effects: Any
    gammas: Any
    active: Any


class PairScreen:
    """Proposes updates for many pairs at once, in float32."""

    def __init__(self, device: Device, columns: Any, prior: Prior):
        xp = device.xp
        cells = prior.terms.cell_count
        self._device = device
        self._prior = prior
        self.columns = xp.asarray(columns)
        # 1 / |column|, and 0 for a cell outside the model.
        self.inverse_norms = xp.empty(cells, np.float32)
        self._weights = None if prior.given_weights is None else xp.empty(cells, np.float32)

    def prepare(self, band: Band) -> None:
        """Work out what stays the same from sweep to sweep."""
        xp = self._device.xp
        partners = self.columns[band.left : band.right]
        weights = self._prior.weights(*band.grid())
        wanted = xp.asarray(weights > 0)
        squares = xp.square(self.columns[band.top : band.bottom])
        inverse_norms = self.inverse_norms[band.cells].reshape(band.shape)

        def fill(tile: slice) -> None:
            norms = squares @ xp.square(partners[tile]).T
            usable = wanted[:, tile] & (norms > NULL_NORM)
            inverse_norms[:, tile] = usable / xp.sqrt(xp.maximum(norms, NULL_NORM))

        self._device.each_tile(fill, band.shape[1])
        if self._weights is not None:
            positive = np.where(weights > 0, weights, 1).astype(np.float32)
            self._weights[band.cells] = xp.asarray(positive.ravel())

    def propose(
        self, band: Band, effects: Any, gammas: Any, residual: Floats, variance: float
    ) -> Proposal:
        """`effects` and `gammas` cover all pairs; `gammas` is None unless they adapt."""
        xp = self._device.xp
        prior = self._prior
        deviation = variance**0.5
        partners = self.columns[band.left : band.right]
        scaled = xp.asarray((residual / deviation).astype(np.float32))
        weighted = self.columns[band.top : band.bottom] * scaled
        new_effects = xp.empty(band.shape, np.float32)
        active = xp.empty(band.shape, np.bool_)
        new_gammas = None if gammas is None else xp.empty(band.shape, np.float32)

        def fill(tile: slice) -> None:
            def part(values: Any, default: float = 1.0) -> Any:
                return (
                    default if values is None else values[band.cells].reshape(band.shape)[:, tile]
                )

            inverse_norms = part(self.inverse_norms)
            gamma = part(gammas, prior.gamma_pairs)
            error = inverse_norms * deviation
            old = part(effects) / xp.maximum(error, 1e-30)
            score = weighted @ partners[tile].T
            score *= inverse_norms
            score += old
            rate = prior.rate(gamma, part(self._weights), pairs=True)
            mean, factor = quick_posterior_mean(xp, xp.abs(score), error * rate, gamma)
            active[:, tile] = xp.maximum(xp.abs(old), mean) > ACTIVE
            mean *= error
            new_effects[:, tile] = xp.copysign(mean, score)
            if new_gammas is not None:
                new_gammas[:, tile] = adapted_gamma(factor, prior.gamma_pairs)

        self._device.each_tile(fill, band.shape[1])
        flat_gammas = None if new_gammas is None else new_gammas.ravel()
        return Proposal(new_effects.ravel(), flat_gammas, active.ravel())
