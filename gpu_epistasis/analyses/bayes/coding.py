"""Genotypes as the standardised additive and dominance columns of the regression."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.resources import spans

Singles: TypeAlias = NDArray[np.float32]

CALLS_AT_ONCE = 2**19


def code(counts: Singles, frequencies: Floats, dominance: bool) -> Floats:
    """Codes [additive or dominance, variant, sample] of allele counts [variant, sample].

    A missing call gets 0, the expected code at Hardy-Weinberg equilibrium, and so does every call
    of a variant that does not vary. A dosage lies between the codes of the two nearest genotypes.
    """
    f = np.nan_to_num(frequencies)[:, None]
    varies = (f > 0) & (f < 1)
    heterozygosity = np.where(varies, 2 * f * (1 - f), 1.0)
    codes = [(counts - 2 * f) / np.sqrt(heterozygosity)]
    if dominance:
        none = np.maximum(1 - counts, 0)
        both = np.maximum(counts - 1, 0)
        homozygous = none * 2 * f**2 + both * 2 * (1 - f) ** 2
        codes.append(1 - none - both - homozygous / heterozygosity)
    return np.where(varies & ~np.isnan(counts), codes, 0.0)


def main_columns(genotypes: Genotypes, dominance: bool) -> Singles:
    """[column, sample]: every variant's additive column, then, if wanted, its dominance column."""
    variants = len(genotypes.variant_rows)
    samples = len(genotypes.sample_rows)
    columns = np.empty((1 + dominance, variants, samples), np.float32)
    for part in spans(variants, CALLS_AT_ONCE // samples):
        columns[:, part] = code(genotypes.dosages(part), genotypes.frequencies[part], dominance)
    return columns.reshape(-1, samples)


def effect_columns(columns: Singles, first: Ints, second: Ints | None) -> Floats:
    """The columns of main effects, or with `second`, of pairs."""
    chosen = columns[first].astype(np.float64)
    if second is not None:
        chosen *= columns[second]
    return chosen
