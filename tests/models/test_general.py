"""The general model against statsmodels, and the tuned models against the general one."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from gpu_epistasis.cohort.cohort import load_genotypes
from gpu_epistasis.cohort.options import GenotypeOptions
from gpu_epistasis.engine.instruction_sets import cpu_kernel
from gpu_epistasis.engine.packing import pack
from gpu_epistasis.engine.sums import PairSums
from gpu_epistasis.models.exposure.blocks import Block
from gpu_epistasis.models.exposure.iterated import Cox, Logistic
from gpu_epistasis.models.exposure.least_squares import Linear
from gpu_epistasis.models.exposure.regression import Data
from gpu_epistasis.models.general import GeneralModel, Terms
from gpu_epistasis.models.null import fit_null
from gpu_epistasis.models.pairs.regressions import model_layout, pair_model
from gpu_epistasis.models.results import Status
from gpu_epistasis.models.whitening import DenseWhitening
from tests.support import random_calls

SAMPLES = 400


def study(family, covariates=2, missing=0.03, dosages=False):
    rng = np.random.default_rng(1)
    calls = random_calls(rng, 6, SAMPLES, missing, (0.25, 0.75))
    if dosages:
        calls = (0.9 * calls + 0.2 * rng.random(calls.shape)).astype(np.float32).astype(float)
    values = rng.normal(size=(SAMPLES, covariates))
    risk = 0.3 * np.nan_to_num(calls[0] * calls[1]) + 0.4 * values.sum(axis=1)
    times = None
    trait = risk + rng.normal(size=SAMPLES)
    if family != "linear":
        trait = (risk + rng.logistic(size=SAMPLES) > 0.5).astype(float)
    if family == "cox":
        times = np.ceil(8 * rng.exponential(size=SAMPLES) * np.exp(-risk))
    return calls, trait, values, times


def peer_fit(family, trait, design, times, **options):
    if family == "cox":
        return sm.PHReg(times, design, status=trait, ties="efron").fit()
    design = sm.add_constant(design)
    if family == "linear":
        return sm.OLS(trait, design).fit(**options)
    return sm.GLM(trait, design, sm.families.Binomial()).fit(tol=1e-12, **options)


@pytest.mark.parametrize("family", ["linear", "logistic", "cox"])
@pytest.mark.parametrize("tested", [1, 3])
def test_many_terms_match_statsmodels(family, tested):
    calls, trait, covariates, times = study(family)
    first, second, third = calls[:3]
    terms = np.array([first, second, first * covariates[:, 0], first**2, first * second])
    model = GeneralModel(fit_null(family, trait, covariates, times))
    # The second problem is another, and the given variant's copy is dropped.
    batch = Terms(np.array([terms, terms[::-1]]), np.array([[third, third]] * 2))
    ours = model.test(batch, 5, tested)

    used = ~np.isnan(first + second + third)
    design = np.column_stack([covariates, third, terms.T])[used]
    own_times = None if times is None else times[used]
    full = peer_fit(family, trait[used], design, own_times)
    nested = peer_fit(family, trait[used], design[:, :-tested], own_times)
    statistic = 2 * (full.llf - nested.llf)
    p = full.compare_f_test(nested)[1] if family == "linear" else stats.chi2.sf(statistic, tested)
    np.testing.assert_allclose(ours.estimates.beta[:, 0], full.params[-tested:], rtol=1e-6)
    covariance = full.cov_params()[-tested:, -tested:]
    np.testing.assert_allclose(ours.estimates.covariance[:, :, 0], covariance, rtol=1e-5)
    np.testing.assert_allclose(
        [ours.statistic[0], 10 ** -ours.log10p[0]], [statistic, p], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("family", "sandwich"), [("linear", "hc0"), ("linear", "hc3"), ("logistic", "hc0")]
)
def test_sandwiches_match_statsmodels(family, sandwich):
    calls, trait, covariates, _ = study(family, missing=0)
    terms = np.array([calls[0], calls[1], calls[0] * calls[1]])
    ours = GeneralModel(fit_null(family, trait, covariates), sandwich).test(
        Terms(terms[None]), 3, 2
    )
    design = np.column_stack([covariates, terms.T])
    theirs = peer_fit(family, trait, design, None, cov_type=sandwich.upper()).cov_params()
    np.testing.assert_allclose(ours.robust.covariance[:, :, 0], theirs[-2:, -2:], rtol=1e-5)


def correlated(null):
    """The same model, under a covariance that falls with the distance between samples."""
    covariance = 0.6 ** np.abs(np.subtract.outer(np.arange(SAMPLES), np.arange(SAMPLES)))
    whitening = np.ascontiguousarray(np.tril(np.linalg.inv(np.linalg.cholesky(covariance))))
    return replace(null, whitening=DenseWhitening(whitening)), covariance


def test_a_mixed_model_is_generalised_least_squares():
    calls, trait, covariates, _ = study("linear", missing=0)
    null, covariance = correlated(fit_null("linear", trait, covariates))
    ours = GeneralModel(null).test(Terms(calls[None, :4]), 4)
    design = sm.add_constant(np.column_stack([covariates, calls[:4].T]))
    theirs = sm.GLS(trait, design, covariance).fit()
    expected = [theirs.params[-1], theirs.bse[-1], theirs.pvalues[-1]]
    np.testing.assert_allclose([ours.beta[0], ours.se[0], 10 ** -ours.log10p[0]], expected)


@pytest.mark.parametrize("family", ["linear", "logistic", "cox"])
def test_redundant_terms_cost_a_degree_of_freedom(family):
    calls, trait, covariates, times = study(family)
    model = GeneralModel(fit_null(family, trait, covariates, times))
    ours = model.test_together(Terms(np.array([[calls[0], calls[1], calls[0] - calls[1]]])))
    plain = model.test(Terms(calls[None, :2]), 2, 2)
    assert ours.df[0] == 2
    np.testing.assert_allclose(ours.log10p, plain.log10p, rtol=1e-7)


def assert_same_tests(tuned, general, rtol):
    assert (tuned.status == Status.OK).all() and (general.status == Status.OK).all()
    np.testing.assert_allclose(tuned.estimates.beta, general.estimates.beta, rtol=rtol, atol=1e-7)
    for kind in ("estimates", "robust"):
        if getattr(general, kind) is not None:
            ours, theirs = (getattr(tests, kind).covariance for tests in (tuned, general))
            # A covariance near zero is judged by the standard errors that it lies between.
            se = np.sqrt(np.diagonal(theirs).T)
            assert (np.abs(ours - theirs) < rtol * se * se[:, None]).all()


@pytest.mark.parametrize("dosages", [False, True])
@pytest.mark.parametrize("covariates", [0, 3])
@pytest.mark.parametrize(
    ("family", "extra"),
    [("linear", ""), ("linear", "hc3"), ("linear", "mixed"), ("logistic", ""), ("logistic", "hc3")],
)
def test_the_pair_models_match_the_general_one(family, extra, covariates, dosages):
    missing = 0 if extra == "mixed" else 0.03
    calls, trait, values, _ = study(family, covariates, missing, dosages)
    null = fit_null(family, trait, values)
    if extra == "mixed":
        null, _ = correlated(null)
    genotypes = load_genotypes(GenotypeOptions(genotypes=calls.T, maf=0), 1)
    packed = pack(genotypes, np.arange(6), model_layout(null), 1, minor=False)
    first, second = np.triu_indices(6, 1)
    tuned = pair_model(null, packed, extra == "hc3").test(PairSums(packed, first, second), 3)
    terms = np.stack([calls[first], calls[second], calls[first] * calls[second]], axis=1)
    general = GeneralModel(null, "hc3" if extra == "hc3" else None).test(Terms(terms), 3)
    assert_same_tests(tuned, general, 1e-5)
    np.testing.assert_allclose(tuned.log10p, general.log10p, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("dosages", [False, True])
@pytest.mark.parametrize("tuned_kind", [Linear, Logistic, Cox])
def test_the_exposure_models_match_the_general_one(tuned_kind, dosages):
    family = tuned_kind.family
    calls, trait, values, times = study(family, 3, dosages=dosages)
    data = Data(np.arange(SAMPLES), trait, values[:, :1], values[:, 1:], values[:, :0], times)
    model = tuned_kind(data, cpu_kernel(), robust=True)
    genotypes = load_genotypes(GenotypeOptions(genotypes=calls.T, maf=0), 1)
    tuned = model.test(model.prepare(Block.read(genotypes, slice(0, 6))), 2, 2)
    terms = np.stack([calls, calls * values[:, 0]], axis=1)
    general = GeneralModel(fit_null(family, trait, values, times), "hc0").test(Terms(terms), 2, 2)
    assert_same_tests(tuned, general, 1e-5)
    np.testing.assert_allclose(tuned.log10p, general.log10p, rtol=1e-5)
