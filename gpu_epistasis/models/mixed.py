"""The linear mixed model Var(y) = s2 (h2 K + (1 - h2) I), with K the additive relationships."""

import logging
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize
from threadpoolctl import threadpool_limits

from gpu_epistasis.arrays import Floats
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.errors import InputError
from gpu_epistasis.models.null import NullModel
from gpu_epistasis.progress import Meter, ProgressCallback
from gpu_epistasis.resources import memory_in_use, spans
from gpu_epistasis.units import byte_size

logger = logging.getLogger(__name__)

MAX_SAMPLES = 20_000
# The relationships, their copy in the eigensolver, and the eigenvectors.
_BYTES_PER_ENTRY = 3 * 8
_VARIANTS_AT_ONCE = 256
# On this grid the products of centred genotypes add up exactly, in whatever order BLAS takes them.
_GRID = 2.0**12
_HIGHEST_H2 = 0.999


def mixed_null(
    null: NullModel,
    genotypes: Genotypes,
    memory: int,
    threads: int,
    progress: ProgressCallback | None,
) -> tuple[NullModel, float]:
    """The null model under a covariance that follows the samples' relationships, and its h2."""
    samples = len(null.values)
    variants = len(genotypes.variant_rows)
    _check_size(null, samples, memory)
    meter = Meter(progress, "Relationships", variants, "variants")

    def block(part: slice) -> NDArray[np.float32]:
        meter.advance(part.stop - part.start)
        return genotypes.dosages(part)

    if not (np.abs(genotypes.frequencies - 0.5) < 0.5).any():
        raise InputError("No variant varies, so --mixed-model has no relationships to use.")
    with threadpool_limits(threads):
        blocks = map(block, spans(variants, _VARIANTS_AT_ONCE))
        relationships = relationship_matrix(blocks, samples)
        h2 = reml_heritability(relationships, null.design, null.residuals)
    # From here on the last bits count, and LAPACK's change with its thread count.
    with threadpool_limits(1):
        whitening = whitening_matrix(relationships, h2)
        design = whitening @ null.design
        trait = whitening @ null.residuals
        residuals = whitening.T @ (trait - design @ np.linalg.lstsq(design, trait, rcond=None)[0])
    logger.info(
        "Mixed model: h2 = %.3f, from relationships at %s variants. In its refits a missing call "
        "takes the variant's mean.",
        h2,
        f"{variants:,}",
    )
    return replace(null, residuals=residuals, adjusted=True, whitening=whitening), h2


def _check_size(null: NullModel, samples: int, memory: int) -> None:
    if null.binary:
        raise InputError(
            "--mixed-model needs a quantitative trait. For a binary one, add principal "
            "components with --covar."
        )
    if samples > MAX_SAMPLES:
        raise InputError(
            f"--mixed-model holds a samples x samples matrix, and takes up to {MAX_SAMPLES:,} "
            f"samples, not {samples:,}. Remove relatives and add principal components instead."
        )
    needed = memory_in_use() + _BYTES_PER_ENTRY * samples**2 + 40 * _VARIANTS_AT_ONCE * samples
    if needed > memory:
        raise InputError(
            f"--mixed-model needs about {byte_size(needed)} for {samples:,} samples, but "
            f"--memory allows {byte_size(memory)}."
        )


def relationship_matrix(blocks: Iterable[NDArray[np.float32]], samples: int) -> Floats:
    """The centred genotypes' cross-products, scaled to a mean diagonal of 1, in the lower triangle.

    Each block is variants by samples. A missing call (NaN) takes its variant's mean.
    """
    matrix = np.zeros((samples, samples), order="F")
    for block in blocks:
        called = np.maximum(np.count_nonzero(~np.isnan(block), axis=1), 1)
        means = np.nansum(block, axis=1, dtype=np.float64) / called
        centred = np.rint(np.nan_to_num(block - means[:, None]) * _GRID)
        matrix = linalg.blas.dsyrk(1.0, centred.T, beta=1.0, c=matrix, lower=1, overwrite_c=1)
    matrix /= np.trace(matrix) / samples
    return matrix


def reml_heritability(relationships: Floats, design: Floats, trait: Floats) -> float:
    """The restricted maximum-likelihood h2, to four decimals."""
    values, vectors = linalg.eigh(relationships, lower=True, check_finite=False)
    rotated = vectors.T @ np.column_stack([design, trait / trait.std()])
    values = np.maximum(values, 0.0)
    free = len(trait) - design.shape[1]

    def deviance(h2: float) -> float:
        variances = h2 * values + 1 - h2
        diagonal = np.diag(np.linalg.cholesky(rotated.T @ (rotated / variances[:, None])))
        logs = 2 * np.log(diagonal)
        return float(np.log(variances).sum() + logs[:-1].sum() + free * logs[-1])

    # The likelihood can have more than one peak, so a grid finds the highest first.
    grid = np.linspace(0, _HIGHEST_H2, 51)
    best = int(np.argmin([deviance(h2) for h2 in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(
        deviance, bounds=bounds, method="bounded", options={"xatol": 1e-7}
    )
    return round(float(found.x), 4)


def whitening_matrix(relationships: Floats, h2: float) -> Floats:
    """The lower triangular W with W'W = inv(h2 K + (1 - h2) I). It overwrites K."""
    relationships *= h2
    relationships[np.diag_indices(len(relationships))] += 1 - h2
    lower = linalg.cholesky(relationships, lower=True, overwrite_a=True, check_finite=False)
    return np.ascontiguousarray(linalg.lapack.dtrtri(lower, lower=1, overwrite_c=1)[0])
