"""Pairs under a mixed model. A missing call takes the variant's mean."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.arrays import Floats
from gpu_epistasis.engine.sums import PairSums
from gpu_epistasis.models.mixed.terms import MixedTerms
from gpu_epistasis.models.null import NullModel
from gpu_epistasis.models.pairs.base import PairModel
from gpu_epistasis.models.results import TermTests


class MixedPairs(PairModel):
    fills_missing = True

    def __init__(self, null: NullModel, sandwich: bool):
        assert null.whitening is not None
        self._whitening = null.whitening
        self._model = MixedTerms(null, sandwich)
        self.work = 20 + 3 * null.whitening.work
        self.footprint = 7 * len(null.values)
        self._kept: dict[int, NDArray[np.floating[Any]]] = {}  # whitened variants
        self._room = 0

    def may_keep(self, size: int) -> None:
        self._room = size

    def __getstate__(self) -> dict[str, Any]:
        # The room is this process's, and says nothing of a worker's.
        return self.__dict__ | {"_kept": {}, "_room": 0}

    def _test(self, sums: PairSums, terms: int) -> TermTests:
        genotypes, first, second = sums.filled_genotypes()
        # Counted from the commonest genotype, most samples are zero. No test changes by that.
        genotypes -= np.rint(genotypes.mean(axis=1, keepdims=True))
        each = self._whitened(np.unique(sums.variants).tolist(), genotypes)
        columns = [genotypes[rows] for rows in (first, second)[:terms]]
        del genotypes
        whitened = [
            np.array([each[row] for row in rows], np.float64) for rows in (first, second)[:terms]
        ]
        if terms == 3:
            columns.append(columns[0] * columns[1])
            whitened.append(self._whitening.times_genotypes(self._weighted(columns[2])))
        return self._model.test(columns, terms, whitened=whitened)

    def _weighted(self, values: Floats) -> Floats:
        spreads = self._model.spreads
        return values if isinstance(spreads, float) else values * spreads

    def _whitened(self, variants: list[int], genotypes: Floats) -> list[NDArray[np.floating[Any]]]:
        """Most of the work is here, and a variant comes up in many pairs."""
        known = {variant: self._kept[variant] for variant in variants if variant in self._kept}
        new = [row for row, variant in enumerate(variants) if variant not in known]
        if new:
            rows = self._whitening.times_genotypes(self._weighted(genotypes[new]))
            for row, values in zip(new, rows, strict=True):
                own = known[variants[row]] = values.astype(self._whitening.precision)
                if (len(self._kept) + 1) * own.nbytes <= self._room:
                    self._kept[variants[row]] = own
        return [known[variant] for variant in variants]
