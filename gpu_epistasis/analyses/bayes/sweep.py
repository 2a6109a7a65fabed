"""One Gauss-Seidel sweep over the fixed effects, the main effects and the pairs.

Nearly all pairs have effects so small that their order does not matter. A block of them is
screened against one residual; the few that matter are updated exactly and in order, and the rest
together. The screen is repeated once the exact updates have moved the residual too far.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_epistasis.analyses.bayes.coding import Singles
from gpu_epistasis.analyses.bayes.device import Device
from gpu_epistasis.analyses.bayes.exact import Batch, Updater
from gpu_epistasis.analyses.bayes.prior import Prior
from gpu_epistasis.analyses.bayes.products import PairScreen, pair_values
from gpu_epistasis.analyses.bayes.terms import BAND_ROWS, Band
from gpu_epistasis.arrays import Floats

# How far the residual may move under one screen, in residual standard deviations.
LEASH = 0.3


@dataclass(frozen=True)
class Data:
    """`basis[sample, column]` is orthonormal and spans the fixed effects."""

    columns: Singles
    trait: Floats  # standardised
    basis: Floats


@dataclass
class State:
    """Everything that a sweep changes. The pairs' arrays are on the device."""

    residual: Floats
    fixed: Floats  # on the basis
    main: Floats  # per column
    main_gammas: Floats
    pairs: Any
    pair_gammas: Any  # None unless they adapt
    block_rows: int = BAND_ROWS
    history: list[dict[str, float]] = field(default_factory=list)

    @classmethod
    def start(cls, data: Data, prior: Prior, xp: Any) -> "State":
        columns = prior.terms.columns
        cells = prior.terms.cell_count
        return cls(
            data.trait.copy(),
            np.zeros(data.basis.shape[1]),
            np.zeros(columns),
            np.full(columns, prior.gamma),
            xp.zeros(cells, np.float32),
            xp.full(cells, prior.gamma_pairs, np.float32) if prior.adaptive else None,
        )


class Sweeper:
    def __init__(self, data: Data, prior: Prior, device: Device):
        self.data = data
        self.prior = prior
        self.device = device
        self.updater = Updater(data.columns, prior, len(data.trait) - data.basis.shape[1])
        self.screen = PairScreen(device, data.columns, prior)
        self._screens = self._exact = 0

    def sweep(self, state: State, advance: Callable[[int], None]) -> dict[str, float]:
        """Returns the sweep's figures. `advance` is told of each band's cells."""
        self._screens = self._exact = 0
        shift = state.residual @ self.data.basis
        state.fixed += shift
        state.residual -= self.data.basis @ shift

        main = self.prior.terms.main
        batch = Batch(main, None, state.main[main], state.main_gammas[main])
        self.updater.update(batch, state.residual)
        change = float(np.sum((batch.effects - state.main[main]) ** 2))
        size = float(np.sum(batch.effects**2))
        state.main[main] = batch.effects
        state.main_gammas[main] = batch.gammas
        advance(len(main))

        for band in self.prior.terms.bands:
            effects = state.pairs[band.cells]
            steps = effects.copy()
            cell = band.offset
            while cell < band.cells.stop:
                top = band.top + (cell - band.offset) // band.shape[1]
                cell = self._update_block(state, band.rows(top, top + state.block_rows), cell)
            steps -= effects
            change += float(steps @ steps)
            size += float(effects @ effects)
            advance(band.size)
        return {
            "change": math.sqrt(change / size) if size else 0.0,
            "residual_variance": self.updater.variance(state.residual),
            "screens": self._screens,
            "exact_pairs": self._exact,
        }

    def gather(self, state: State, band: Band, cells: Any) -> Batch:
        """Some of a band's pairs, brought to the host."""
        to_host = self.device.to_host
        gammas = np.full(len(cells), self.prior.gamma_pairs)
        if state.pair_gammas is not None:
            gammas[:] = to_host(state.pair_gammas[band.cells][cells])
        effects = to_host(state.pairs[band.cells][cells]).astype(np.float64)
        return Batch(*band.pairs(to_host(cells)), effects, gammas)

    def _update_block(self, state: State, block: Band, cell: int, exactly: bool = False) -> int:
        """Update a block's pairs from `cell` on, and return the cell at which to carry on."""
        xp = self.device.xp
        variance = self.updater.variance(state.residual)
        leash = LEASH * math.sqrt(variance)
        proposal = self.screen.propose(
            block, state.pairs, state.pair_gammas, state.residual, variance
        )
        self._screens += 1
        if exactly:
            proposal.active[:] = True
        start = cell - block.offset
        old = state.pairs[block.cells]
        active = xp.flatnonzero(proposal.active[start:]) + start
        batch = self.gather(state, block, active)
        residual = state.residual.copy()
        done = self.updater.update(batch, residual, math.inf if exactly else leash)
        end = block.size if done is None else int(active[done - 1]) + 1

        reached = block.rows(block.top, block.top + -(-end // block.shape[1]))
        steps = proposal.effects - old
        steps[active] = 0
        steps[:start] = 0
        steps[end:] = 0
        move = pair_values(self.device, self.screen.columns, reached, steps[: reached.size])
        if float(np.linalg.norm(move)) > leash:
            # Small effects are too many or too alike to move together: they would overshoot.
            if reached.shape[0] == 1:
                return self._update_block(state, reached, cell, exactly=True)
            state.block_rows = reached.shape[0] // 2
            return cell

        state.residual = residual - move
        proposal.effects[active] = xp.asarray(batch.effects.astype(np.float32))
        old[start:end] = proposal.effects[start:end]
        if proposal.gammas is not None:
            proposal.gammas[active] = xp.asarray(batch.gammas.astype(np.float32))
            state.pair_gammas[block.cells][start:end] = proposal.gammas[start:end]
        self._exact += len(active) if done is None else done
        return block.offset + end
