"""The mixed model of a gene-environment scan.

Relatives also share their genes' response to the exposure, and the exposure may change the errors'
variance. Either would inflate the interaction's test, so each has components of its own.
"""

from dataclasses import replace

import numpy as np

from gpu_epistasis.analyses.gxe.exposure import Exposure
from gpu_epistasis.analyses.gxe.options import GxeOptions
from gpu_epistasis.analyses.gxe.study import Study
from gpu_epistasis.analyses.mixed import with_mixed_model
from gpu_epistasis.analyses.run import Run
from gpu_epistasis.analyses.stored_fit import fit_store
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.errors import InputError
from gpu_epistasis.models.mixed.components import Component, own_variance, scaled
from gpu_epistasis.results.records.gxe import GxeRecord

_LEVELS = ("low", "middle", "high")


def with_relatives(
    study: Study, genotypes: Genotypes, options: GxeOptions, run: Run[GxeRecord]
) -> Study:
    if study.score is None:
        raise InputError(f"--mixed-model needs the model without genotypes. {study.null_fault}")
    polygenic, residual = exposure_components(study.exposure)
    store = fit_store(run, options.shard is not None)
    null = with_mixed_model(run, options, genotypes, study.score.null, polygenic, residual, store)
    return replace(study, score=replace(study.score, null=null))


def exposure_components(exposure: Exposure) -> tuple[list[Component], list[Component]]:
    """The polygenic interaction, and the errors."""
    if exposure.levels:
        members = {
            name: (exposure.groups == place).astype(np.float64)
            for place, name in enumerate(exposure.group_names)
        }
        polygenic = [scaled(f"polygenic in {name}", values) for name, values in members.items()]
        residual = [own_variance(f"residual in {name}", values) for name, values in members.items()]
        return polygenic, residual
    # The errors' variance is a broken line through the exposure's least, mean and greatest value.
    values = exposure.values[:, 0]
    knots = [values.min(), values.mean(), values.max()]
    residual = [
        own_variance(f"residual at {level} {exposure.name}", np.interp(values, knots, heights))
        for level, heights in zip(_LEVELS, np.eye(3), strict=True)
    ]
    return [scaled(f"polygenic by {exposure.name}", values - values.mean())], residual
