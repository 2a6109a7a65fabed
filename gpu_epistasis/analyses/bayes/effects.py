"""The effects table: each effect judged against the residual of all the others."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_epistasis.analyses.bayes.coding import CALLS_AT_ONCE, effect_columns
from gpu_epistasis.analyses.bayes.exact import Batch
from gpu_epistasis.analyses.bayes.memory import ROW_BYTES
from gpu_epistasis.analyses.bayes.options import KINDS
from gpu_epistasis.analyses.bayes.products import ACTIVE, NULL_NORM
from gpu_epistasis.analyses.bayes.solver import Solution
from gpu_epistasis.arrays import Bools, Ints, Records, row_squares
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.errors import InputError
from gpu_epistasis.resources import spans
from gpu_epistasis.results.columns import NO_INTEGER, Coded, Labels, ResultColumn
from gpu_epistasis.stats.laplace_mixture import evidence

SUBSTANTIAL_FACTOR = 3.0
_ROW = np.dtype(
    [(name, np.int64) for name in ("one", "other", "kind")]
    + [(name, np.float64) for name in ("effect", "evidence", "log10_bf", "inclusion", "variance")]
)


@dataclass(frozen=True)
class Effects:
    """Main effects, then pairs, in sweep order and for the standardised trait.

    `one` and `other` number the variants, with -1 for none; `kind` is a place in KINDS.
    """

    rows: Records
    significant: Bools

    def ranking(self) -> Ints:
        places = np.flatnonzero(self.significant)
        return places[np.argsort(-self.rows["variance"][places], kind="stable")]

    def columns(self, genotypes: Genotypes, scale: float) -> dict[str, ResultColumn]:
        rows = self.rows
        variants = genotypes.variants
        ids = Labels(variants.ids)
        chromosomes = Labels(variants.chromosomes)
        effect = Labels(variants.effect_alleles)
        other = Labels(variants.other_alleles)
        columns: dict[str, ResultColumn] = {
            "SNP1": Coded(ids, rows["one"]),
            "SNP2": Coded(ids, rows["other"]),
            "KIND": Coded(Labels(KINDS), rows["kind"]),
            "EFFECT": rows["effect"] * scale,
            "EVIDENCE": rows["evidence"],
            "LOG10_BF": rows["log10_bf"],
            "SIGNIFICANT": Coded(Labels(["no", "yes"]), self.significant.astype(np.int64)),
        }
        for k, places in ((1, rows["one"]), (2, rows["other"])):
            columns[f"CHR{k}"] = Coded(chromosomes, places)
            columns[f"POS{k}"] = np.where(places < 0, NO_INTEGER, variants.positions[places])
            columns[f"EA{k}"] = Coded(effect, places)
            columns[f"OA{k}"] = Coded(other, places)
            columns[f"EAF{k}"] = np.where(places < 0, np.nan, genotypes.frequencies[places])
        return columns | {"INCLUSION": rows["inclusion"], "VARIANCE_EXPLAINED": rows["variance"]}


def list_effects(
    solution: Solution, min_effect: float, alpha: float | None, spare_bytes: int
) -> Effects:
    """Every main effect, and the pairs that are above `min_effect` or significant.

    Without an `alpha` for the evidence, the Bayes factor decides.
    """
    state = solution.state
    terms = solution.sweeper.prior.terms
    main = terms.main
    parts = [_judge(solution, Batch(main, None, state.main[main], state.main_gammas[main]))]
    for batch in _candidates(solution, min_effect, spare_bytes // ROW_BYTES):
        rows = _judge(solution, batch)
        large = np.abs(rows["effect"]) > min_effect
        parts.append(rows[large | _is_significant(rows, alpha)])
    rows = np.concatenate(parts)
    return Effects(rows, _is_significant(rows, alpha))


def _is_significant(rows: Records, alpha: float | None) -> Bools:
    if alpha is None:
        return rows["log10_bf"] > math.log10(SUBSTANTIAL_FACTOR)
    return rows["evidence"] <= alpha


def _candidates(solution: Solution, size: float, most: int) -> Iterator[Batch]:
    """The pairs above `size`, and all that are large enough to be significant."""
    sweeper = solution.sweeper
    state = solution.state
    xp = sweeper.device.xp
    floor = ACTIVE * math.sqrt(sweeper.updater.variance(state.residual))
    for band in sweeper.prior.terms.bands:
        effects = state.pairs[band.cells]
        smallest = xp.minimum(sweeper.screen.inverse_norms[band.cells] * floor, size)
        cells = xp.flatnonzero(xp.abs(effects) > smallest)
        if (most := most - len(cells)) < 0:
            raise InputError(
                f"Too many pairs are above --min-effect {size:g} to list in the memory allowed. "
                "Raise it or --memory, and pass --resume to keep the sweeps done."
            )
        yield sweeper.gather(state, band, cells)


def _judge(solution: Solution, batch: Batch) -> Records:
    sweeper = solution.sweeper
    residual = solution.state.residual
    prior = sweeper.prior
    samples = len(residual)
    effects = batch.effects
    norms, products, sums = np.empty((3, len(effects)))
    for part in spans(len(effects), CALLS_AT_ONCE // samples):
        second = None if batch.second is None else batch.second[part]
        block = effect_columns(sweeper.data.columns, batch.first[part], second)
        # BLAS would round a row by its place in the block, and so by --min-effect.
        norms[part] = row_squares(block)
        products[part] = np.einsum("ij,j->i", block, residual)
        sums[part] = block.sum(axis=1)

    rows = np.zeros(len(effects), _ROW)
    rows["one"], rows["other"] = prior.terms.variants_of(batch.first, batch.second)
    rows["kind"] = prior.terms.kind(batch.first, batch.second)
    rows["effect"] = effects
    rows["variance"] = effects**2 * np.maximum(norms - sums**2 / samples, 0) / (samples - 1)
    rows["evidence"] = rows["log10_bf"] = rows["inclusion"] = np.nan

    weights = prior.weights(batch.first, batch.second)
    fitted = (weights > 0) & (norms > NULL_NORM)
    effects = effects[fitted]
    gammas = batch.gammas[fitted]
    error = np.sqrt(sweeper.updater.variance(residual) / norms[fitted])
    estimate = effects + products[fitted] / norms[fitted]
    rates = prior.rate(gammas, weights[fitted], pairs=batch.second is not None)
    judged = evidence(np.abs(estimate) / error, error, rates, gammas)
    rows["evidence"][fitted] = judged.measure
    rows["inclusion"][fitted] = judged.inclusion
    rows["log10_bf"][fitted] = effects * (2 * estimate - effects) / (2 * error**2 * math.log(10))
    return rows
