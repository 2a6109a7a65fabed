"""The two steps' own tests: against brute force, and in their tails under misleading nulls."""

import numpy as np
import pytest
from scipy import stats

from gpu_epistasis.analyses.gxe.scan import gxe
from tests.analyses.gxe.studies import array_scan


def unequal_variances(samples=1000, variants=4000):
    rng = np.random.default_rng(1)
    exposed = 1.0 * (rng.random(samples) < 0.3)
    calls = rng.binomial(2, 0.3, (samples, variants)).astype(np.int8)
    return calls, rng.standard_normal(samples) * (1 + 2 * exposed), exposed


def test_the_steps_are_independent_when_the_variance_follows_the_exposure():
    result = array_scan(*unequal_variances(), strategy="one-step")
    table = result.twostep.merge(result.variants)
    assert abs(stats.spearmanr(table["P_STEP1"], table["P_STEP2"]).statistic) < 0.05
    assert stats.spearmanr(table["P_Value_Marginal"], table["P_STEP2"]).statistic > 0.25
    assert stats.kstest(table["P_STEP2"], "uniform").pvalue > 0.001
    assert (table["P_Value_Interaction"] < 0.01).mean() > 0.03


def test_the_plain_step_1_is_the_marginal_test_and_warns_when_it_is_unsafe():
    calls, trait, exposed = unequal_variances(variants=50)
    result = array_scan(calls, trait, exposed, plain_step1=True)
    table = result.twostep.merge(result.variants)
    assert table["P_STEP1"].equals(table["P_Value_Marginal"])
    assert any("Leave out --plain-step1" in text for text in result.run["warnings"])
    even = array_scan(calls, trait / (1 + 2 * exposed), exposed, plain_step1=True)
    assert not any("--plain-step1" in text for text in even.run["warnings"])


def test_step_1_weighs_the_groups_by_their_precision():
    calls, trait, exposed = unequal_variances(samples=4000, variants=40)
    expected = []
    for genotype in calls.T:
        fits = [stats.linregress(genotype[exposed == e], trait[exposed == e]) for e in (0, 1)]
        precisions = np.array([fit.stderr**-2 for fit in fits])
        expected.append(precisions @ [fit.slope for fit in fits] / np.sqrt(precisions.sum()))
    found = stats.norm.isf(array_scan(calls, trait, exposed).variants["P_Value_Main"] / 2)
    np.testing.assert_allclose(found, np.abs(expected), atol=0.03)


@pytest.mark.parametrize("skewed", [False, True])
def test_the_score_s_p_is_the_larger_of_two_resamplings(skewed):
    rng = np.random.default_rng(2 + skewed)
    samples = 160
    exposed = 1.0 * (np.arange(samples) < 60)
    genotype = rng.binomial(2, 0.3, samples).astype(float)
    noise = rng.exponential(size=samples) if skewed else rng.standard_normal(samples)
    trait = (1.1 if skewed else 1.5) * genotype * exposed + noise * (1 + exposed)
    design = np.column_stack([np.ones(samples), exposed, genotype])
    leaving = np.eye(samples) - design @ np.linalg.pinv(design)
    residuals = leaving @ trait
    product = leaving @ (genotype * exposed)
    score = product @ residuals

    draws = (200_000, samples)
    signs = 2 * rng.integers(2, size=draws, dtype=np.int8) - 1
    flipped = signs @ (product * residuals / np.sqrt(np.diag(leaving)))
    centred = genotype - genotype.mean()
    influences = (exposed - np.average(exposed, weights=centred**2)) * residuals
    redrawn = 0
    for group in (exposed == 0, exposed == 1):
        pool = genotype[group] - genotype[group].mean()
        picks = rng.integers(len(pool), size=(draws[0], len(pool)), dtype=np.uint8)
        redrawn += pool[picks] @ influences[group]
    of_signs, of_genotypes = (np.mean(np.abs(x) >= abs(score)) for x in (flipped, redrawn))
    # In so few samples, the sign flips have their whole allowance.
    expected = max(of_signs**1.05, of_genotypes)

    row = array_scan(genotype[:, None], trait, exposed).variants.iloc[0]
    assert 2e-4 < expected < 0.03
    assert row["Score_Tail"] == "saddlepoint"
    assert row["LOG10P_Score"] == pytest.approx(-np.log10(expected), abs=0.1)


@pytest.mark.parametrize("null", ["few cases", "few events", "few exposed", "skewed exposure"])
def test_the_tail_holds_where_the_sandwich_s_does_not_and_a_real_effect_is_found(null):
    rng = np.random.default_rng(4)
    samples = 1500
    calls = rng.binomial(2, 0.03, (samples, 2000)).astype(np.int8)
    calls[:, 0] = rng.binomial(2, 0.4, samples)
    exposure = rng.standard_normal(samples)
    if null == "few exposed":
        exposure = 1.0 * (np.arange(samples) < 75)
    if null == "skewed exposure":
        exposure = np.exp(exposure)
    centred = calls[:, 0] - 0.8
    effect = {"few exposed": 3, "skewed exposure": 0.4}.get(null, 2)
    trait = effect * centred * exposure + rng.logistic(size=samples)
    times = None
    if null in ("few cases", "few events"):
        trait = 1.0 * (trait > np.quantile(trait, 0.95))
        times = rng.exponential(size=samples) if null == "few events" else None
    result = array_scan(calls, trait, exposure, times, robust=True, strategy="one-step")
    nulls = result.variants[1:]
    assert (nulls["robust_P_Value_Interaction"] < 1e-3).sum() > 8
    doubted = [text for text in result.run["warnings"] if text.startswith("robust_P_Value_Inter")]
    assert len(doubted) == (nulls["robust_P_Value_Interaction"].min() < 0.05 / 2000)
    tested = nulls["P_Value_Score"].count()
    for level in (1e-2, 1e-3, 1e-4):
        assert (nulls["P_Value_Score"] < level).sum() <= stats.poisson.isf(0.01, tested * level)
    assert result.twostep.query("SIGNIFICANT == 'yes'")["SNPID"].tolist() == ["1"]


def test_a_variant_whose_estimate_is_infinite_still_has_a_score():
    rng = np.random.default_rng(5)
    exposed = 1.0 * (np.arange(1000) < 500)
    genotype = rng.binomial(2, 0.3, 1000)
    ill = 1.0 * (rng.random(1000) < 0.3) * ((genotype == 0) | (exposed == 0))
    result = array_scan(genotype[:, None], ill, exposed)
    assert result.variants["STATUS"].tolist() == ["separation"]
    assert result.twostep["VERDICT"].tolist() == ["holds"]


def test_from_a_table_without_the_score_says_what_it_cannot_check(tmp_path):
    table = array_scan(*unequal_variances(variants=300)).variants
    table.loc[:, :"STATUS"].to_csv(tmp_path / "old.gxe.tsv", sep="\t", index=False)
    result = gxe(from_=tmp_path / "old.gxe.tsv", correction="bonferroni")
    merged = result.twostep.merge(table)
    np.testing.assert_allclose(merged["P_STEP2"], merged["P_Value_Interaction"], rtol=1e-6)
    assert set(result.run["verdicts"]) == {"unchecked"}
    assert "has no column P_Value_Score" in result.run["warnings"][0]
