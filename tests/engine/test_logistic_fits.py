"""The logistic steps from the null model, against a plain Newton fit in NumPy."""

import numpy as np
import pytest
from scipy.special import expit

from gpu_epistasis.cohort.cohort import load_genotypes
from gpu_epistasis.cohort.options import GenotypeOptions
from gpu_epistasis.engine.packing import pack
from gpu_epistasis.engine.sums import PairSums
from gpu_epistasis.models.null import fit_null
from gpu_epistasis.models.pairs.logistic import LogisticPairs
from gpu_epistasis.models.pairs.regressions import model_layout
from gpu_epistasis.models.results import Status


def plain_fit(design, y):
    beta = np.zeros(design.shape[1])
    for _ in range(12):
        p = expit(design @ beta)
        covariance = np.linalg.inv(design.T @ (design * (p * (1 - p))[:, None]))
        beta += covariance @ design.T @ (y - p)
    eta = design @ beta
    return beta, np.sqrt(covariance[-1, -1]), 2 * np.sum(np.logaddexp(0, eta) - y * eta)


def study(kind):
    """Five variants, of which the first two interact."""
    rng = np.random.default_rng(list(kind.encode()))
    samples = 60_000 if kind == "many ties" else 3001
    covariates = rng.standard_normal((samples, 14 if kind == "many covariates" else 3))
    frequencies = np.array([[0.3], [0.45], [0.06], [0.94], [0.2]]) + np.zeros(samples)
    if kind == "structure":
        frequencies = expit(np.log(frequencies / (1 - frequencies)) + 0.6 * covariates[:, 1])
    g = rng.binomial(2, frequencies).astype(float)
    if kind == "tight LD":
        g[4] = np.where(rng.random(samples) < 0.995, g[0], g[4])
    if kind == "many ties":
        covariates = np.sign(covariates[:, :1])
    if kind == "outlying covariate":
        covariates[0, 2] = 200
    eta = covariates[:, 0] + 0.3 * covariates[:, -1].clip(-3, 3) + 0.25 * (g[0] - 0.6) * g[1]
    y = (rng.random(samples) < expit(eta - 2 * (kind == "few cases"))).astype(float)
    if kind in ("dosages", "no covariates"):
        g = (g + rng.random(g.shape) ** 3 * (2 * frequencies - g)).astype(np.float32).astype(float)
    if kind == "no covariates":
        covariates = covariates[:, :0]
    g[rng.random(g.shape) < (0.3 * y if kind == "missing in cases" else 0.01)] = np.nan
    return g, y, covariates


def fitted(g, y, covariates, first, second, terms):
    null = fit_null("logistic", y, covariates)
    genotypes = load_genotypes(GenotypeOptions(genotypes=g.T, maf=0), 1)
    packed = pack(genotypes, np.arange(len(g)), model_layout(null), 1, minor=False)
    tests = LogisticPairs(null, packed.layout).test(PairSums(packed, first, second), terms)
    return null, tests


@pytest.mark.parametrize(
    "kind",
    [
        "plain",
        "dosages",
        "no covariates",
        "many covariates",
        "structure",
        "tight LD",
        "few cases",
        "missing in cases",
        "outlying covariate",
        "many ties",
    ],
)
@pytest.mark.parametrize("terms", [1, 3])
def test_the_steps_reach_the_maximum_likelihood(kind, terms):
    g, y, covariates = study(kind)
    first, second = np.triu_indices(len(g), 1) if terms == 3 else (np.arange(len(g)),) * 2
    null, tests = fitted(g, y, covariates, first, second, terms)
    assert (tests.status == Status.OK).all()
    by_steps = np.isnan(tests.fits.deviance)
    assert by_steps.mean() >= 0.4
    for pair, (a, b) in enumerate(zip(g[first], g[second], strict=True)):
        called = ~np.isnan(a + b)
        design = np.column_stack([null.design, *[a, b, a * b][:terms]])[called]
        beta, se, deviance = plain_fit(design, y[called])
        drop = plain_fit(design[:, :-1], y[called])[2] - deviance
        assert tests.statistic[pair] == pytest.approx(drop, rel=5e-7, abs=5e-7)
        assert tests.se[pair] == pytest.approx(se, rel=3e-6)
        assert tests.beta[pair] == pytest.approx(beta[-1], abs=3e-6 * se)
        np.testing.assert_allclose(tests.fits.coefficients[:, pair], beta, atol=3e-5)


def test_a_result_does_not_depend_on_its_batch():
    g, y, covariates = study("tight LD")
    first, second = np.triu_indices(len(g), 1)
    forwards = fitted(g, y, covariates, first, second, 3)[1]
    backwards = fitted(g, y, covariates, first[::-1].copy(), second[::-1].copy(), 3)[1]
    for name in ("statistic", "beta", "se"):
        np.testing.assert_array_equal(getattr(forwards, name), getattr(backwards, name)[::-1])
