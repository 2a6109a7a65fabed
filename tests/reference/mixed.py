"""Mixed models with whole matrices and a general-purpose optimiser."""

import numpy as np
from scipy import optimize


def filled(calls):
    return np.where(np.isnan(calls), np.nanmean(calls, axis=1, keepdims=True), calls)


def scaled(matrix):
    return matrix / np.diag(matrix).mean()


def relationships(calls):
    """Additive, additive-by-additive and dominance, from variants by samples."""
    centred = filled(calls) - np.nanmean(calls, axis=1, keepdims=True)
    p = np.nanmean(calls, axis=1, keepdims=True) / 2
    codes = [-2 * p**2, 2 * p * (1 - p), -2 * (1 - p) ** 2]
    dominance = np.select([calls == g for g in range(3)], codes)
    additive = scaled(centred.T @ centred)
    return {
        "additive": additive,
        "epistatic": scaled(additive**2),
        "dominance": scaled(dominance.T @ dominance),
        "residual": np.eye(calls.shape[1]),
    }


def covariance(matrices, shares):
    return sum(share * matrices[name] for name, share in shares.items())


def deviance(variances, matrices, design, trait):
    """Minus twice the restricted log likelihood."""
    lower = np.linalg.cholesky(np.tensordot(variances, matrices, axes=1))
    triangle = np.linalg.qr(np.linalg.solve(lower, np.column_stack([design, trait])), mode="r")
    pivots = np.abs(np.diag(triangle))
    return 2 * np.log(np.diag(lower)).sum() + 2 * np.log(pivots[:-1]).sum() + pivots[-1] ** 2


def reml_shares(matrices, design, trait, residuals=1):
    """The first `residuals` matrices keep a thousandth of the variance between them."""
    start = np.full(len(matrices), 1 / len(matrices))
    found = optimize.minimize(
        deviance,
        start,
        (np.array(matrices), design, trait / trait.std()),
        method="SLSQP",
        bounds=[(1e-3 / residuals, 5)] * residuals + [(0, 5)] * (len(matrices) - residuals),
        tol=1e-10,
    )
    return found.x / found.x.sum()


def sibships(rng, variants, families, size):
    """Calls, variants by samples, of siblings from unrelated parents."""
    frequencies = rng.uniform(0.15, 0.5, (variants, 1, 1, 1))
    parents = rng.random((variants, families, 2, 2)) < frequencies
    passed = rng.integers(2, size=(variants, families, 2, size))
    children = np.take_along_axis(parents, passed, axis=3).sum(axis=2)
    return children.reshape(variants, -1).astype(float)
