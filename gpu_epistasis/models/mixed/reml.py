"""Variance components by average-information REML.

With P the projected inverse of V and u_i = K_i P y, the score is (y'P u_i - tr(P K_i)) / 2 and the
information is u_i' P u_j / 2. Each step maximises that quadratic with no variance below its bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from gpu_epistasis.arrays import Bools, Floats, Ints
from gpu_epistasis.models.mixed.components import Component
from gpu_epistasis.models.mixed.factor import inverse_factor, transposed
from gpu_epistasis.models.mixed.relationships import (
    Blocks,
    Families,
    Place,
    Relationships,
    precision,
)
from gpu_epistasis.resources import thread_map
from gpu_epistasis.stats import cholesky

_LEAST_RESIDUAL = 1e-3  # of the trait's variance
_MOST_STEPS = 50
# The fit ends with a step of less than the root of this, in standard errors.
_SETTLED = 1e-6
_SETTLED_IN_SINGLE_PRECISION = 0.02


@dataclass(frozen=True)
class Shares:
    """Of the variance that the covariates leave."""

    values: Floats
    errors: Floats
    converged: bool


@dataclass(frozen=True)
class _Point:
    likelihood: float
    score: Floats
    information: Floats


class Covariance:
    """Components over relationships. The `residuals` among them come first."""

    def __init__(
        self,
        relationships: Relationships,
        components: Sequence[Component],
        residuals: int,
        threads: int,
    ):
        self.relationships = relationships
        self.threads = threads
        self.samples = sum(families.members.size for families in relationships)
        traces, products = _moments(relationships, components)
        # With sibships alone, for one, K o K is a mixture of K and the identity.
        kept: Bools = ~cholesky.factor(products[:, :, None])[1][:, 0]
        self.components = [one for one, is_kept in zip(components, kept, strict=True) if is_kept]
        self.redundant = [one for one in components if one not in self.components]
        self.scales = self.samples / traces[kept]
        self.products = products[np.ix_(kept, kept)] * np.outer(self.scales, self.scales)
        self.is_residual = (np.arange(len(components)) < residuals)[kept]

    def factors(self, variances: Floats, exact: bool) -> list[Blocks]:
        return [
            inverse_factor(
                families,
                self.components,
                variances * self.scales,
                np.float64 if exact else precision(families.size),
                self.threads,
            )
            for families in self.relationships
        ]

    def times(self, vectors: Floats, factors: list[Blocks] | None = None) -> tuple[Floats, Floats]:
        """Each component times `vectors[sample, k]`; and its trace against inv(V), if given."""
        products = np.zeros((len(self.components), *vectors.shape))
        traces = np.zeros(len(self.components))
        for number, families in enumerate(self.relationships):
            factor = None if factors is None else factors[number]
            work = _TileWork(families, self.components, vectors, factor)
            for parts in thread_map(work, families.additive, self.threads):
                for k, samples, values, trace in parts:
                    products[k, samples] += values
                    traces[k] += trace
        return products * self.scales[:, None, None], traces * self.scales


@dataclass(frozen=True)
class _TileWork:
    families: Families
    components: Sequence[Component]
    vectors: Floats
    factor: Blocks | None

    def __call__(self, place: Place) -> list[tuple[int, Ints, Blocks, float]]:
        """A component's number, some samples, their part of its products and of its trace."""
        tile = self.families.tile(place)
        rows, columns = (self.families.parts[k] for k in place)
        inverse = None
        if self.factor is not None:
            below = self.factor[:, rows.start :]
            inverse = transposed(below[:, :, rows]) @ below[:, :, columns]
        of_rows = self.vectors[tile.rows].astype(tile.additive.dtype)
        of_columns = self.vectors[tile.columns].astype(tile.additive.dtype)
        parts: list[tuple[int, Ints, Blocks, float]] = []
        for k, component in enumerate(self.components):
            if (matrix := component.matrix(tile)) is None:
                continue
            trace = 0.0 if inverse is None else float((inverse * matrix).sum())
            parts.append((k, tile.rows, matrix @ of_columns, trace))
            if not tile.is_diagonal:
                parts.append((k, tile.columns, transposed(matrix) @ of_rows, trace))
        return parts


def _moments(
    relationships: Relationships, components: Sequence[Component]
) -> tuple[Floats, Floats]:
    """tr(K_i) and tr(K_i K_j)."""
    traces = np.zeros(len(components))
    products = np.zeros((len(components), len(components)))
    for families in relationships:
        for tile in map(families.tile, families.additive):
            matrices = {k: component.matrix(tile) for k, component in enumerate(components)}
            present = {k: matrix for k, matrix in matrices.items() if matrix is not None}
            flat = np.array([matrix.ravel() for matrix in present.values()], np.float64)
            products[np.ix_(list(present), list(present))] += (2 - tile.is_diagonal) * flat @ flat.T
            if tile.is_diagonal:
                for k, matrix in present.items():
                    traces[k] += np.trace(matrix, axis1=1, axis2=2, dtype=np.float64).sum()
    return traces, products


def fit_shares(covariance: Covariance, design: Floats, trait: Floats) -> Shares:
    """`design[sample, column]` are the fixed effects."""
    rest = trait - design @ np.linalg.lstsq(design, trait, rcond=None)[0]
    rest /= rest.std()
    bounds = np.where(covariance.is_residual, _LEAST_RESIDUAL / covariance.is_residual.sum(), 0.0)
    is_exact = all(precision(own.size) is np.float64 for own in covariance.relationships)
    settled = _SETTLED if is_exact else _SETTLED_IN_SINGLE_PRECISION

    # Errors alone give a covariance that is positive definite, whatever the relationships are.
    variances = covariance.is_residual / covariance.is_residual.sum()
    step = _by_moments(covariance, rest, bounds) - variances
    best = None
    converged = False
    for _ in range(_MOST_STEPS):
        point = _evaluate(covariance, variances + step, design, rest)
        if point is None or (best is not None and point.likelihood < best.likelihood - settled):
            step = step / 2
            continue
        best = point
        variances = variances + step
        step = _bounded_maximum(point.information, point.score, variances, bounds) - variances
        if converged := bool(step @ point.information @ step < settled):
            variances = variances + step
            break
    assert best is not None
    shares = variances / variances.sum()
    slopes = (np.eye(len(shares)) - shares[:, None]) / variances.sum()
    errors = np.sqrt(np.diagonal(slopes @ np.linalg.inv(_ridged(best.information)) @ slopes.T))
    # Rounded, the shares are the whole of a fit: a run that reads them back has the same model.
    return Shares(np.round(shares, 4), np.round(errors, 4), converged)


def _by_moments(covariance: Covariance, rest: Floats, bounds: Floats) -> Floats:
    """The regression of the residuals' products on the components, to start from."""
    observed = covariance.times(rest[:, None])[0][:, :, 0] @ rest
    start = _bounded_maximum(covariance.products, observed, np.zeros(len(bounds)), 50 * bounds)
    return np.asarray(start / start.sum())


def _ridged(information: Floats) -> Floats:
    return information + 1e-10 * float(np.trace(information)) * np.eye(len(information))


def _bounded_maximum(information: Floats, score: Floats, start: Floats, bounds: Floats) -> Floats:
    lower = np.linalg.cholesky(_ridged(information))
    target = np.linalg.solve(lower, score) + lower.T @ (start - bounds)
    return np.asarray(bounds + nnls(lower.T, target)[0])


def _evaluate(
    covariance: Covariance, variances: Floats, design: Floats, trait: Floats
) -> _Point | None:
    """None where the covariance is not positive definite."""
    try:
        factors = covariance.factors(variances, exact=False)
    except np.linalg.LinAlgError:
        return None

    def solved(vectors: Floats) -> Floats:
        result = np.empty(vectors.shape)
        for families, factor in zip(covariance.relationships, factors, strict=True):
            own = vectors[families.members].astype(factor.dtype)
            result[families.members] = transposed(factor) @ (factor @ own)
        return result

    both = solved(np.column_stack([design, trait]))
    lower = np.linalg.cholesky(design.T @ both[:, :-1])
    # P is inv(V) less the outer product of these.
    fixed = np.linalg.solve(lower, both[:, :-1].T).T
    projected = both[:, -1] - fixed @ (fixed.T @ trait)
    products, traces = covariance.times(np.column_stack([fixed, projected]), factors)
    traces -= (products[:, :, :-1] * fixed).sum(axis=(1, 2))
    u = products[:, :, -1].T
    information = (u.T @ solved(u) - (u.T @ fixed) @ (fixed.T @ u)) / 2
    diagonals = (np.diagonal(factor, axis1=1, axis2=2).astype(np.float64) for factor in factors)
    likelihood = sum(np.log(diagonal).sum() for diagonal in diagonals)
    likelihood -= np.log(np.diagonal(lower)).sum() + trait @ projected / 2
    return _Point(
        float(likelihood), (projected @ u - traces) / 2, (information + information.T) / 2
    )
