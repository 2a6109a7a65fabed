"""The prior of every effect: its chance of being non-zero, and its Laplace rate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpu_epistasis.analyses.bayes.options import KINDS
from gpu_epistasis.analyses.bayes.terms import Terms
from gpu_epistasis.analyses.bayes.weights import Weights
from gpu_epistasis.arrays import Floats, Ints


@dataclass(frozen=True)
class Prior:
    terms: Terms
    gamma: float
    gamma_pairs: float
    adaptive: bool = False
    given_weights: Weights | None = None

    def rate(self, gamma: Any, weight: Any, pairs: bool) -> Any:
        """At weight 1, the effects of each kind add up to a prior variance of 1."""
        p = self.terms.variants
        return (gamma * float(p * (p - 1) if pairs else 2 * p)) ** 0.5 / weight

    def weights(self, first: Ints, second: Ints | None) -> Floats:
        """The product of the kind's and the variants' weights; 0 outside the model."""
        weights = self._kind_weights[self.terms.kind(first, second)]
        if self.given_weights is not None:
            for columns in (first,) if second is None else (first, second):
                weights *= self.given_weights.variants[columns % self.terms.variants]
        return weights

    @cached_property
    def _kind_weights(self) -> Floats:
        given = self.given_weights.kinds if self.given_weights else {}
        return np.array(
            [*(given.get(k, 1.0) if k in self.terms.kinds else 0.0 for k in KINDS), 0.0]
        )
