"""The saddlepoint tails, against resampling by brute force and against exact sums."""

import itertools

import numpy as np
import pytest
from scipy import stats

from gpu_epistasis.stats.saddlepoint import (
    bernoulli_log10p,
    flipped_log10p,
    poisson_log10p,
    resampled_log10p,
)

DRAWS = 200_000
TRAITS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "lognormal": lambda rng, n: np.exp(rng.standard_normal(n)),
    "mostly zeros": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.1),
}


def product(rng, samples):
    first, second = rng.binomial(2, 0.2, (2, samples))
    rows = np.array([np.ones(samples), first, second, first * second])
    return np.linalg.qr(rows.T)[0][:, -1]


@pytest.mark.parametrize("trait", TRAITS)
def test_resampling_agrees_with_brute_force(trait):
    rng = np.random.default_rng(2)
    x = product(rng, 150)
    residuals = TRAITS[trait](rng, 150)
    drawn = (residuals - residuals.mean())[rng.integers(150, size=(DRAWS, 150), dtype=np.uint8)]
    score = np.quantile(np.abs(drawn @ x), 1 - 1e-3)
    for sign in (1, -1):
        tail = resampled_log10p(x[None], np.array([sign * score]), residuals)
        assert tail == pytest.approx(3, abs=0.15)
    if trait != "normal":
        assert 2 * stats.norm.sf(score / residuals.std()) < 1e-3 / 5


def test_binning_changes_nothing_that_matters():
    """The rate, from the whole empirical cumulant function and a plain search."""
    rng = np.random.default_rng(2)
    x = product(rng, 400) + 0.01 * rng.standard_normal(400)
    residuals = np.exp(rng.standard_normal(400))
    residuals -= residuals.mean()
    score = 12 * residuals.std()
    tilts = np.linspace(4, 7, 40)
    totals = [np.log(np.exp(t * np.outer(x, residuals)).mean(axis=1)).sum() for t in tilts]
    rate = np.max(tilts * score - totals)
    # A second term without a score of its own, on other samples, turns the rate into a 2-df tail.
    other = np.r_[np.zeros(400), np.ones(400) / 20]
    weights = np.array([np.r_[x, np.zeros(400)], other])
    tail = resampled_log10p(weights, np.array([score, 0.0]), np.tile(residuals, 2))
    assert tail == pytest.approx(rate / np.log(10), rel=2e-3)


def test_sign_flips_agree_with_all_of_them():
    rng = np.random.default_rng(3)
    terms = rng.standard_normal(18)
    sums = np.abs(np.array(list(itertools.product([-1, 1], repeat=18))) @ terms)
    for p in (1e-2, 1e-3, 2e-4):
        score = np.quantile(sums, 1 - p)
        tail = flipped_log10p(np.ones((1, 18)), np.array([score]), terms)
        assert tail == pytest.approx(-np.log10(p), abs=0.1)


def test_a_score_at_the_edge_of_its_range_has_the_chance_of_those_signs():
    sizes = np.arange(1.0, 11)
    tail = flipped_log10p(np.ones((1, 10)), np.array([sizes.sum()]), sizes)
    assert 10**-tail == pytest.approx(2 / 2**10, rel=1e-3)


@pytest.mark.parametrize("cases", [8, 12, 20])
def test_few_cases_agree_with_the_binomial(cases):
    fitted = np.full(100, 0.01)
    tail = bernoulli_log10p(np.ones((1, 100)), np.array([cases - 1.0]), fitted)
    # A smooth tail of a whole number lies between those with and without the observed count.
    assert stats.binom.sf(cases, 100, 0.01) < 10**-tail / 2 < stats.binom.sf(cases - 1, 100, 0.01)


def test_several_terms_keep_their_level_under_unequal_variances():
    rng = np.random.default_rng(4)
    weights = np.linalg.qr(rng.standard_normal((120, 3)))[0].T
    residuals = rng.standard_normal(120) * np.exp(10 * np.abs(weights[0]))
    scores = (rng.choice([-1, 1], (1500, 120)) * residuals) @ weights.T
    tails = np.array([flipped_log10p(weights, score, residuals) for score in scores])
    assert 0.03 < np.mean(tails > -np.log10(0.05)) < 0.075


def test_a_score_of_zero_has_a_p_of_one():
    x = np.array([[1.0, -1.0, 0.5, -0.5]])
    assert resampled_log10p(x, np.zeros(1), np.arange(4.0)) == pytest.approx(0, abs=1e-12)
    assert flipped_log10p(x, np.zeros(1), np.arange(4.0)) == pytest.approx(0, abs=1e-12)


def test_resampling_within_strata_agrees_with_brute_force():
    rng = np.random.default_rng(4)
    x = product(rng, 150)
    strata = [slice(0, 40), slice(40, 150)]
    residuals = np.r_[5 * rng.exponential(size=40), rng.standard_normal(110)]
    scores = np.zeros(DRAWS)
    for rows in strata:
        own = residuals[rows] - residuals[rows].mean()
        scores += own[rng.integers(len(own), size=(DRAWS, len(own)), dtype=np.uint8)] @ x[rows]
    score = np.quantile(np.abs(scores), [1 - 1e-3])
    assert resampled_log10p(x[None], score, residuals, strata) == pytest.approx(3, abs=0.15)


def test_the_poisson_tail_is_the_mid_p_of_a_count():
    expected = np.full(300, 0.01)
    exact = 2 * (stats.poisson.sf(15, 3) + stats.poisson.pmf(15, 3) / 2)
    tail = poisson_log10p(np.ones((1, 300)), np.array([15.0 - 3]), expected)
    assert tail == pytest.approx(-np.log10(exact), abs=0.1)
