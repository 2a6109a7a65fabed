"""The checks' test of terms given others, against statsmodels."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from gpu_epistasis.checks.score import TermScore
from gpu_epistasis.checks.verdicts import Step, Verdict, removing_step
from gpu_epistasis.models.null import fit_null
from gpu_epistasis.models.whitening import DenseWhitening

SAMPLES = 500


def study(binary):
    rng = np.random.default_rng(1)
    covariates = rng.standard_normal((SAMPLES, 2))
    given = rng.binomial(2, 0.3, (3, SAMPLES)).astype(float)
    terms = np.array([given[0] * given[1], given[0] * given[2]])
    trait = covariates[:, 0] + 0.5 * terms[0] + rng.standard_normal(SAMPLES)
    if binary:
        trait = (trait > 0.8).astype(float)
    null = fit_null("logistic" if binary else "linear", trait, covariates)
    small = np.column_stack([np.ones(SAMPLES), covariates, given.T])
    return null, given, terms, small, np.column_stack([small, terms.T])


@pytest.mark.parametrize("binary", [False, True])
def test_it_is_the_regression_s_test_whatever_is_redundant_or_absent(binary):
    null, given, terms, small, large = study(binary)
    present = np.arange(SAMPLES) % 7 > 0
    score = TermScore(null, np.vstack([given, 2 - given[0]]), np.vstack([terms, given[1]]), present)
    if binary:
        fits = [sm.Logit(null.values[present], x[present]).fit(disp=0) for x in (small, large)]
        p = stats.chi2.sf(2 * (fits[1].llf - fits[0].llf), 2)
    else:
        fits = [sm.OLS(null.values[present], x[present]).fit() for x in (small, large)]
        p = fits[1].compare_f_test(fits[0])[1]
    assert score.df == 2
    assert score.log10p == pytest.approx(-np.log10(p), rel=1e-6)
    assert score.distribution_log10p() == pytest.approx(score.log10p, rel=0.1)


def test_under_a_mixed_model_it_is_generalised_least_squares_in_any_sample_order():
    null, given, terms, small, large = study(binary=False)
    family = np.arange(SAMPLES) // 5
    covariance = 0.5 * np.eye(SAMPLES) + 0.5 * (family[:, None] == family)
    fits = [sm.GLS(null.values, x, covariance).fit() for x in (small, large)]
    tails = []
    for order in (np.arange(SAMPLES), np.random.default_rng(2).permutation(SAMPLES)):
        lower = np.linalg.cholesky(covariance[np.ix_(order, order)])
        whitening = DenseWhitening(np.tril(np.linalg.inv(lower)))
        mixed = replace(
            null, values=null.values[order], design=null.design[order], whitening=whitening
        )
        score = TermScore(mixed, given[:, order], terms[:, order])
        assert score.log10p == pytest.approx(-np.log10(fits[1].compare_f_test(fits[0])[1]))
        tails.append([score.distribution_log10p(), score.variance_log10p()])
    assert tails[0] == pytest.approx(tails[1], rel=1e-5)


@pytest.mark.parametrize("binary", [False, True])
def test_terms_that_the_model_already_has_leave_nothing_to_test(binary):
    null, given, *_ = study(binary)
    score = TermScore(null, given, given[:1] + given[1:2])
    assert (score.df, score.log10p, score.distribution_log10p()) == (0, 0, 0)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([2.0, 1.0, 0.5], Verdict.DOMINANCE),
        ([7.9, 3.5, 1.0], Verdict.TRAIT_DISTRIBUTION),
        ([9.0, 8.5, 2.0], Verdict.UNEQUAL_VARIANCE),
    ],
)
def test_the_verdict_names_the_step_that_mattered(values, cause):
    causes = [Verdict.DOMINANCE, Verdict.TRAIT_DISTRIBUTION, Verdict.UNEQUAL_VARIANCE]
    steps = [Step(str(c), value, c) for c, value in zip(causes, values, strict=True)]
    assert removing_step(8.6, steps, 8.0).cause == cause


def test_a_cox_model_s_terms_are_tested_by_the_partial_likelihood():
    linear, given, terms, small, large = study(binary=False)
    rng = np.random.default_rng(3)
    times = (rng.exponential(size=SAMPLES) * np.exp(-linear.values / 2)).round(2)
    events = (rng.random(SAMPLES) < 0.6).astype(float)
    present = np.arange(SAMPLES) % 7 > 0
    score = TermScore(fit_null("cox", events, small[:, 1:3], times), given, terms, present)
    likelihoods = [
        sm.PHReg(times[present], x[present, 1:], events[present], ties="efron").fit().llf
        for x in (small, large)
    ]
    p = stats.chi2.sf(2 * (likelihoods[1] - likelihoods[0]), 2)
    assert score.log10p == pytest.approx(-np.log10(p), rel=1e-6)
    assert score.distribution_log10p() == pytest.approx(score.log10p, rel=0.1)
