"""Quick least-squares fits that choose what to add to a model. No reported P comes from them.

A logistic model is taken as linear around the null model, and a mixed model is whitened.
"""

from dataclasses import dataclass

import numpy as np

from gpu_epistasis.arrays import Floats
from gpu_epistasis.models.null import NullModel
from gpu_epistasis.stats.design import left_by, orthonormal_rows


class WorkingModel:
    def __init__(self, null: NullModel):
        self._null = null
        self._spreads = null.spreads()
        self._design = orthonormal_rows(self.rows(null.design.T))
        self._residuals = left_by(self._design, null.whiten(null.working_trait()[None])[0])

    def rows(self, values: Floats) -> Floats:
        return self._null.whiten(values * self._spreads)

    def fit(self, given: Floats, terms: Floats) -> "WorkingFit":
        rows = self.rows(np.concatenate([given, terms]))
        return WorkingFit(self._design, self._residuals, rows[len(given) :]).given(
            rows[: len(given)]
        )


@dataclass(frozen=True)
class WorkingFit:
    basis: Floats  # orthonormal rows
    residuals: Floats
    terms: Floats  # orthonormal, and orthogonal to the basis

    def given(self, rows: Floats) -> "WorkingFit":
        """With more rows in the model, which come from `WorkingModel.rows`."""
        added = orthonormal_rows(rows, self.basis)
        basis = np.concatenate([self.basis, added])
        return WorkingFit(
            basis, left_by(added, self.residuals), orthonormal_rows(self.terms, basis)
        )

    @property
    def variance(self) -> float:
        squares = float(self.residuals @ self.residuals)
        return max(squares, 1e-300) / max(len(self.residuals) - len(self.basis), 1)

    @property
    def statistic(self) -> float:
        """The terms' chi-square."""
        return float(np.sum((self.terms @ self.residuals) ** 2)) / self.variance
