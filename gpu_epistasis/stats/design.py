"""Orthonormal designs, and what they leave of a trait."""

import numpy as np

from gpu_epistasis.arrays import Floats, row_squares

# The share of a row's sum of squares that must be left for it to count.
_REDUNDANT = 1e-9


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


def orthonormal_rows(rows: Floats, basis: Floats | None = None) -> Floats:
    """Orthonormal rows that span what an orthonormal `basis` leaves of the given ones.

    There are fewer of them where some are redundant.
    """
    lengths = np.sqrt(row_squares(rows))
    rest = rows / np.where(lengths > 0, lengths, 1.0)[:, None]
    if basis is not None:
        rest = left_by(basis, left_by(basis, rest))
    squares, directions = np.linalg.eigh(rest @ rest.T)
    kept = squares > _REDUNDANT
    # Where none is redundant, this root leaves each row as near to its original as it can be.
    mixing = (directions[:, kept] / np.sqrt(squares[kept])).T
    if kept.all():
        mixing = directions @ mixing
    spanning: Floats = mixing @ rest
    return spanning


def left_by(basis: Floats, rows: Floats) -> Floats:
    """What orthonormal rows leave of one row, or of several."""
    rest: Floats = rows - (rows @ basis.T) @ basis
    return rest
