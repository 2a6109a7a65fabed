"""Ids for the variants that have none, so that every table and message can identify them."""

import logging
from dataclasses import replace

import numpy as np

from gpu_epistasis.cohort.chromosomes import canonical, is_placed
from gpu_epistasis.errors import quoted
from gpu_epistasis.formats.genotypes.source import GenotypeSource, Variants

logger = logging.getLogger(__name__)

NO_ID = "."


def named(variants: Variants) -> Variants:
    """With CHR:POS:A1:A2 for each missing id. The same variants, if none is missing.

    The alleles are in alphabetical order, so a variant has one id in every format and cohort.
    One without a position gets its number in the file as well.
    """
    rows = np.flatnonzero(variants.ids == NO_ID)
    if not rows.size:
        return variants
    nameless = variants.take(rows)
    names = []
    for row, chromosome, position, effect, other, placed in zip(
        rows.tolist(),
        nameless.chromosomes.tolist(),
        nameless.positions.tolist(),
        nameless.effect_alleles.tolist(),
        nameless.other_alleles.tolist(),
        is_placed(nameless).tolist(),
        strict=True,
    ):
        name = ":".join([canonical(chromosome), str(position), *sorted([effect, other])])
        names.append(name if placed else f"{name}:{row + 1}")
    ids = variants.ids.copy()
    ids[rows] = names
    return replace(variants, ids=ids)


def name_variants(source: GenotypeSource) -> None:
    filed = source.variants
    source.variants = named(filed)
    if source.variants is not filed:
        source.file_ids = filed.ids
        rows = np.flatnonzero(filed.ids == NO_ID)
        logger.warning(
            "%s variants have '.' for an id. They are named by their chromosome, position and "
            "alleles, as in %s.",
            f"{rows.size:,}",
            quoted(source.variants.ids[rows[0]]),
        )
