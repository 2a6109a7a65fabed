"""The short list of third variants that each lead is tried against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.checks.panel import NEAR, Panel
from gpu_epistasis.checks.terms import genotype_rows
from gpu_epistasis.checks.working import WorkingModel
from gpu_epistasis.cohort import chromosomes
from gpu_epistasis.formats.genotypes.source import Variants
from gpu_epistasis.models.null import NullModel
from gpu_epistasis.progress import Meter, ProgressCallback
from gpu_epistasis.resources import spans
from gpu_epistasis.stats.tails import FAMILY_ALPHA, chi2_quantile

# A pair this close on one chromosome can tag a variant that shows no effect by itself.
SAME_REGION = 20_000_000
# Candidates come this much short of significance, since a lead's own terms can strengthen them.
_LENIENCY = 100
# A lead's candidates take about this memory. It is fixed, so that no result depends on --memory.
_LIST_BYTES = 64 * 2**20
KEPT_BYTES = 24 * 2**20
_FEWEST = 24
_MOST = 300
_FROM_A_CHROMOSOME_AT_ONCE = 20
_VALUES_AT_ONCE = 2**17


def list_size(samples: int) -> int:
    return int(np.clip(_LIST_BYTES // (8 * samples), _FEWEST, _MOST))


@dataclass(frozen=True)
class ShortList:
    numbers: Ints
    rows: NDArray[np.float32]  # [candidate, 2, sample] in the working model; orthonormal or zero
    is_near: NDArray[np.bool_]


class Candidates:
    """Variants are numbered through the panels, one after another."""

    def __init__(
        self,
        panels: Sequence[Panel],
        null: NullModel,
        working: WorkingModel,
        threads: int,
        progress: ProgressCallback | None,
    ):
        self._panels = panels
        self._working = working
        self._starts = np.cumsum([0, *(len(panel.variants) for panel in panels)])
        self.variants = Variants.concatenate(panel.variants for panel in panels)
        self.single_p = FAMILY_ALPHA / len(self.variants)
        meter = Meter(progress, "Single variants", len(self.variants), "variants")
        self._statistics = np.concatenate(
            [panel.single_variant_statistics(null.residuals, threads, meter) for panel in panels]
        )
        if null.is_mixed:
            # The relationships have taken a share of every variant's effect from the residuals.
            tested = self._statistics[self._statistics > 0]
            typical = np.median(tested) / chi2_quantile(0.5) if len(tested) else 1.0
            self._statistics /= np.clip(typical, 0.05, 1.0)
        self._level = chi2_quantile(min(_LENIENCY * self.single_p, 0.5))
        self._samples = len(null.values)
        self._size = list_size(self._samples)
        self._strongest = self._across_the_genome(2 * self._size // 3)
        self._prepared: dict[int, NDArray[np.float32]] = {}

    def dosages(self, numbers: Ints) -> Floats:
        values = np.empty((len(numbers), self._samples))
        panels = np.searchsorted(self._starts, numbers, side="right") - 1
        for panel in np.unique(panels).tolist():
            own = np.flatnonzero(panels == panel)
            own = own[np.argsort(numbers[own])]
            values[own] = self._panels[panel].dosages(numbers[own] - self._starts[panel])
        return values

    def short_list(self, pair: Variants) -> ShortList:
        """The strongest variants of the genome, and of the pair's own neighbourhood."""
        near = self._near(pair)
        numbers = np.union1d(self._strongest, near)
        return ShortList(numbers, self._rows(numbers), np.isin(numbers, near))

    def _across_the_genome(self, count: int) -> Ints:
        """Chromosomes take turns, so that one long block of LD cannot fill the list."""
        strong = self._best(np.flatnonzero(self._statistics > self._level), None)
        codes = chromosomes.encode(self.variants.chromosomes)[1][strong]
        by_chromosome = np.argsort(codes, kind="stable")
        ordered = codes[by_chromosome]
        ranks = np.empty(len(strong), np.int64)
        ranks[by_chromosome] = np.arange(len(strong)) - np.searchsorted(ordered, ordered)
        return strong[np.argsort(ranks // _FROM_A_CHROMOSOME_AT_ONCE, kind="stable")[:count]]

    def _near(self, pair: Variants) -> Ints:
        count = self._size // 3
        where = chromosomes.coordinates(pair)
        distance = int(abs(where[0] - where[1]))
        if distance <= SAME_REGION:
            start = int(pair.positions.min()) - max(NEAR, distance)
            stop = int(pair.positions.max()) + max(NEAR, distance)
            return self._best(self._between(pair.chromosomes[0], start, stop), count)
        parts = []
        for name, position in zip(pair.chromosomes.tolist(), pair.positions.tolist(), strict=True):
            around = self._between(name, position - NEAR, position + NEAR)
            parts.append(self._best(around[self._statistics[around] > self._level], count // 8))
        return np.concatenate(parts)

    def _between(self, chromosome: str, start: int, stop: int) -> Ints:
        return np.concatenate(
            [
                first + panel.between(chromosome, start, stop)
                for first, panel in zip(self._starts[:-1], self._panels, strict=True)
            ]
        )

    def _best(self, numbers: Ints, count: int | None) -> Ints:
        return numbers[np.argsort(-self._statistics[numbers], kind="stable")[:count]]

    def _rows(self, numbers: Ints) -> NDArray[np.float32]:
        """Leads share most of their candidates, so the rows are kept for a while."""
        kept = self._prepared
        rows = np.empty((len(numbers), 2, self._samples), np.float32)
        is_new = np.ones(len(numbers), bool)
        for place, number in enumerate(numbers.tolist()):
            if number in kept:
                rows[place] = kept[number]
                is_new[place] = False
        new = np.flatnonzero(is_new)
        for part in spans(len(new), _VALUES_AT_ONCE // self._samples):
            rows[new[part]] = self._prepare(numbers[new[part]])
        if (len(kept) + len(new)) * 8 * self._samples > max(KEPT_BYTES, rows.nbytes):
            kept = {number: kept[number] for number in self._strongest.tolist() if number in kept}
            self._prepared = kept
        kept.update((int(numbers[place]), rows[place].copy()) for place in new)
        return rows

    def _prepare(self, numbers: Ints) -> Floats:
        """Without BLAS, so that a variant's rows do not depend on those prepared with it."""
        rows = genotype_rows(self.dosages(numbers))
        rows = self._working.rows(rows.reshape(-1, self._samples)).reshape(rows.shape)
        counts = _unit_length(rows[:, 0])
        rest = rows[:, 1] - counts * (counts * rows[:, 1]).sum(axis=1, keepdims=True)
        return np.stack([counts, _unit_length(rest)], axis=1)


def _unit_length(rows: Floats) -> Floats:
    squares = (rows * rows).sum(axis=1, keepdims=True)
    return np.asarray(rows / np.sqrt(np.where(squares > 1e-9, squares, np.inf)))
