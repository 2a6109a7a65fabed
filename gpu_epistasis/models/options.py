"""The options that say how a pair of variants is fitted."""

import functools
from dataclasses import dataclass
from typing import Literal, TypeAlias

from gpu_epistasis.cohort.options import CohortOptions
from gpu_epistasis.options import MemoryOptions, option

Adjustment: TypeAlias = Literal["full", "residual"]
Transform: TypeAlias = Literal["none", "rank-normal"]

testing = functools.partial(option, panel="Tests")


@dataclass(frozen=True, kw_only=True)
class ModelOptions(MemoryOptions, CohortOptions):
    adjust: Adjustment = testing(
        "full", "Put covariates into each refit, or replace the trait by its residual."
    )
    transform: Transform = testing("none", "Transform a quantitative trait.")
    robust: bool = testing(False, "Refit with an HC3 sandwich variance and a Wald test.")
    mixed_model: bool = testing(False, "Account for relatedness (quantitative traits).")

    def check(self) -> None:
        super().check()
        if self.covar is None:
            self.forbid("without --covar", "adjust")
        if self.mixed_model:
            self.forbid("with --mixed-model", "robust", "adjust")
