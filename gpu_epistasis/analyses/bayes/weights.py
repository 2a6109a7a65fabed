"""Joins the table of --weights to the model's variants and kinds."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gpu_epistasis.analyses.bayes.options import KINDS
from gpu_epistasis.arrays import Floats
from gpu_epistasis.cohort.options import TableSource
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.cohort.variant_ids import NOT_FOUND, VariantIndex
from gpu_epistasis.errors import InputError, examples, quoted
from gpu_epistasis.formats.tables.bayes_weights import read_weights
from gpu_epistasis.formats.tables.values import ValueRules

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Weights:
    variants: Floats  # per analysed variant
    kinds: dict[str, float]


def load_weights(
    source: TableSource | None,
    decimal: Literal["point", "comma"] | None,
    kinds: Sequence[str],
    genotypes: Genotypes,
) -> Weights | None:
    """Whatever the table does not list has weight 1."""
    if source is None:
        return None
    index = VariantIndex(genotypes.source.variants.ids)
    table = read_weights(source, KINDS, index.rows, ValueRules(decimal=decimal))
    if unwanted := [kind for kind in table.kinds if kind not in kinds]:
        raise InputError(
            f"{table.source}: the kind {quoted(unwanted[0])} is not in the model. Remove its "
            "row, or add it with --model or --kinds."
        )
    weights = np.full(len(genotypes.source.variants), np.nan)
    if table.variants:
        rows = index.find(table.variants, table.source)
        found = rows != NOT_FOUND
        weights[rows[found]] = np.array(list(table.variants.values()))[found]
        if unknown := [name for name, yes in zip(table.variants, found, strict=True) if not yes]:
            logger.warning(
                "%s: %d ids are not in the genotypes: %s.",
                table.source,
                len(unknown),
                examples(unknown),
            )
    weights = weights[genotypes.variant_rows]
    logger.info(
        "--weights %s: %d analysed variants and %d kinds have a weight; the rest have 1.",
        table.source,
        np.count_nonzero(~np.isnan(weights)),
        len(table.kinds),
    )
    weights = np.nan_to_num(weights, nan=1.0)
    live = np.count_nonzero(weights)
    if not any(table.kinds.get(kind, 1) and len(kind) <= live for kind in kinds):
        raise InputError(f"{table.source}: the weights of 0 exclude every effect.")
    return Weights(weights, table.kinds)
