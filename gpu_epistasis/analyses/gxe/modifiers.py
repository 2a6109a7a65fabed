"""The covariates that --covar-interactions multiplies by the genotype and by the exposure."""

import numpy as np

from gpu_epistasis.analyses.gxe.exposure import Exposure
from gpu_epistasis.analyses.gxe.options import ALL_COVARIATES
from gpu_epistasis.cohort.covariates import Covariates
from gpu_epistasis.errors import InputError, examples, nearest_name, quoted
from gpu_epistasis.formats.tables.dialect import header_key


def choose_modifiers(covariates: Covariates, names: list[str]) -> Covariates:
    """The named covariates, standardised. A category brings all its indicators."""
    if names and not covariates:
        raise InputError("--covar-interactions needs covariates beside the exposure, in --covar.")
    chosen = sorted({place for name in names for place in _places(covariates.names, name)})
    values = covariates.values[:, chosen]
    standardised = (values - values.mean(axis=0)) / values.std(axis=0)
    return Covariates(tuple(covariates.names[place] for place in chosen), standardised)


def exposure_products(exposure: Exposure, modifiers: Covariates) -> Covariates:
    names = tuple(f"{column}:{name}" for column in exposure.columns for name in modifiers.names)
    products = exposure.values[:, :, None] * modifiers.values[:, None]
    return Covariates(names, products.reshape(len(products), len(names)))


def _places(columns: tuple[str, ...], name: str) -> list[int]:
    """Of one covariate, or as in --covar-name, of all from one to another."""

    def of(one: str) -> list[int]:
        key = header_key(one)
        keys = map(header_key, columns)
        return [place for place, own in enumerate(keys) if own == key or own.startswith(f"{key}=")]

    if found := of(name):
        return found
    if name.casefold() == ALL_COVARIATES:
        return list(range(len(columns)))
    if name.count("-") == 1:
        first, last = map(of, name.split("-"))
        if first and last and first[0] <= last[-1]:
            return np.arange(first[0], last[-1] + 1).tolist()
    raise InputError(
        f"--covar-interactions: {quoted(name)} is not among the covariates "
        f"({examples(columns, 10)}).{nearest_name(name, columns)}"
    )
