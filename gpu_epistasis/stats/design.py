"""Orthonormal designs, and what they leave of a trait."""

import numpy as np

from gpu_epistasis.arrays import Floats


def orthonormal_design(covariates: Floats) -> Floats:
    """A column of ones, then uncorrelated columns of variance 1 that span the covariates.

    Fits on it give the same tests, and lose no digits to the covariates' scale or correlation.
    It avoids BLAS, whose last bits change with its thread count.
    """
    basis = [np.ones(len(covariates))]
    for column in covariates.T:
        rest = residuals(np.array(basis).T, column)
        basis.append(rest / np.sqrt(np.mean(rest * rest)))
    return np.array(basis).T


def residuals(design: Floats, values: Floats) -> Floats:
    """What an orthonormal design leaves of the values."""
    rest = values.astype(np.float64)
    # The second round removes what rounding left of the first.
    for column in (*design.T, *design.T):
        rest -= column * np.mean(column * rest)
    return rest
