"""The fit against the plain sequential reference and the original program."""

import functools
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from gpu_epistasis.analyses.bayes import fit, sweep
from gpu_epistasis.analyses.bayes.coding import code
from gpu_epistasis.analyses.bayes.device import Device
from gpu_epistasis.analyses.bayes.fit import bayes_fit
from gpu_epistasis.analyses.bayes.options import KINDS
from gpu_epistasis.analyses.bayes.prior import Prior
from gpu_epistasis.analyses.bayes.terms import Terms
from tests.analyses.bayes.studies import (
    EPISTASIS,
    PLANTED,
    PRIOR,
    assert_matches,
    by_term,
    make_study,
    significant,
)
from tests.reference import fastbayes
from tests.support import read_calls, write_fileset, write_sample_table


@pytest.fixture
def small_bands(monkeypatch):
    """Several bands and tiles, even for a dozen variants."""
    monkeypatch.setattr(fit, "Terms", functools.partial(Terms, band_rows=5))
    monkeypatch.setattr(Device, "each_tile", _three_wide(Device.each_tile))


def _three_wide(each_tile):
    return lambda self, *arguments: each_tile(Device(map=self.map, tile=3), *arguments)


@pytest.mark.parametrize(("model", "kinds"), [(None, "a"), ("dominance", "ad")])
def test_main_effects_match_the_reference(study, model, kinds):
    result = bayes_fit(bfile=study.prefix, model=model)
    expected = fastbayes.fit(study.calls, study.trait, tuple(kinds), tol=1e-4)
    assert_matches(result, expected, 1e-7)
    assert result.run["sweeps"] == expected.sweeps


def test_every_column_matches_the_reference(study, small_bands):
    result = bayes_fit(bfile=study.prefix, min_effect=0, **EPISTASIS)
    expected = fastbayes.fit(study.calls, study.trait, **PRIOR)
    assert_matches(result, expected, 1e-5)
    assert result.run["sweeps"] == expected.sweeps
    assert significant(result.effects) == set(PLANTED)
    columns = fastbayes.design(study.calls)
    frequencies = np.nanmean(study.calls, axis=1) / 2
    for term, row in list(by_term(result.effects).items()):
        _, inclusion, measure = fastbayes.by_quadrature(*expected.posteriors[term])
        assert np.log([row.INCLUSION, row.EVIDENCE]) == pytest.approx(
            np.log([inclusion, measure]), abs=5e-3
        )
        assert pytest.approx(expected.log10_factors[term], abs=2e-3) == row.LOG10_BF
        share = np.var(columns[term] * row.EFFECT) / np.var(study.trait)
        assert pytest.approx(share, rel=1e-5) == row.VARIANCE_EXPLAINED
        assert ("1", 1000 * (term[0] + 1), "A", "G") == (row.CHR1, row.POS1, row.EA1, row.OA1)
        assert pytest.approx(frequencies[term[0]]) == row.EAF1
        if term[1] is not None:
            assert pytest.approx((1000 * term[1] + 1000, frequencies[term[1]])) == (
                row.POS2,
                row.EAF2,
            )


@pytest.mark.parametrize("kinds", ["a,aa", "d", "da", "ad", "aa,ad", "dd,d", "aa,da,dd"])
def test_any_set_of_kinds(study, small_bands, kinds):
    options = {"min_effect": 0} if kinds != "d" else {}
    result = bayes_fit(bfile=study.prefix, kinds=kinds, tol=1e-4, **options)
    assert_matches(
        result, fastbayes.fit(study.calls, study.trait, kinds.split(","), tol=1e-4), 1e-5
    )


@pytest.mark.parametrize(("variants", "rows"), [(2, 1), (5, 2), (6, 5), (7, 128)])
def test_bands_hold_each_pair_once_in_sweep_order(variants, rows):
    everything = fastbayes.design(np.tile([0, 1, 2], (variants, 1)))
    for kinds in (chosen for size in range(1, 5) for chosen in combinations(KINDS[2:], size)):
        terms = Terms(variants, kinds, rows)
        found = []
        for band in terms.bands:
            pairs = band.pairs(np.flatnonzero(Prior(terms, 0.1, 0.1).weights(*band.grid())))
            names = [KINDS[kind] for kind in terms.kind(*pairs)]
            found += zip(*terms.variants_of(*pairs), names, strict=True)
        assert found == [term for term in everything if term[2] in kinds]
        assert len(found) == terms.pair_count


def test_covariates_are_fixed_effects(study, tmp_path):
    rng = np.random.default_rng(2)
    age = rng.normal(50, 10, 400) + np.nan_to_num(study.calls[1])
    pen = rng.choice(list("xyz"), 400)
    trait = study.trait + 0.5 * age + 4 * (pen == "z")
    table = write_sample_table(tmp_path / "t.tsv", y=trait, age=age, pen=pen)
    result = bayes_fit(
        bfile=study.prefix, pheno=table, pheno_name="y", covar=table, min_effect=0, **EPISTASIS
    )
    covariates = [age, pen == "y", pen == "z"]
    expected = fastbayes.fit(study.calls, trait, covariates=covariates, **PRIOR)
    assert_matches(result, expected, 1e-5)
    slopes = dict(zip(["age", "pen=y", "pen=z"], expected.fixed[1:], strict=True))
    assert result.run["covariate_effects"] == pytest.approx(slopes, abs=1e-3)
    at_means = expected.fixed @ [1, *np.mean(covariates, axis=1)]
    assert result.run["intercept"] == pytest.approx(at_means, abs=1e-3)


def test_adaptive_gamma(study, small_bands):
    result = bayes_fit(bfile=study.prefix, min_effect=0, adaptive_gamma=True, **EPISTASIS)
    expected = fastbayes.fit(study.calls, study.trait, adaptive=True, **PRIOR)
    assert_matches(result, expected, 1e-5)
    rows = by_term(result.effects)
    for term in PLANTED:
        measure = fastbayes.by_quadrature(*expected.posteriors[term])[2]
        assert pytest.approx(measure, rel=5e-3) == rows[term].EVIDENCE
    with pytest.raises(AssertionError):
        assert_matches(result, fastbayes.fit(study.calls, study.trait, **PRIOR), 1e-4)


def test_weights_multiply_the_columns(study, small_bands):
    given = {"v1": 3.0, "v7": 0.0, "v9": 0.2, "d": 0.5, "da": 4.0, "dd": 0.0}
    table = pd.DataFrame({"NAME": list(given), "WEIGHT": list(given.values())})
    result = bayes_fit(bfile=study.prefix, weights=table, min_effect=0, **EPISTASIS)

    def weight(term):
        return np.prod([given.get(name, 1.0) for name in (f"v{term[0]}", f"v{term[1]}", term[2])])

    expected = fastbayes.fit(study.calls, study.trait, weight=weight, **PRIOR)
    assert_matches(result, expected, 1e-5)
    rows = by_term(result.effects)
    measure = fastbayes.by_quadrature(*expected.posteriors[2, 9, "ad"])[2]
    assert pytest.approx(measure, rel=5e-3) == rows[2, 9, "ad"].EVIDENCE
    excluded = rows[7, None, "a"]
    assert (excluded.EFFECT, excluded.SIGNIFICANT) == (0, "no")
    assert np.isnan([excluded.EVIDENCE, excluded.LOG10_BF, excluded.INCLUSION]).all()


def test_dense_ld_matches_the_reference(mouse, tmp_path):
    """Neighbouring variants of related mice, where the order of updates decides the answer."""
    calls = read_calls(mouse)[:, :600]
    calls = calls[np.abs(calls.mean(axis=1) - 1) < 0.8][9000:9030]
    columns = fastbayes.design(calls)
    trait = np.random.default_rng(3).standard_normal(600) + 0.5 * columns[4, None, "a"]
    trait += 0.4 * columns[8, 25, "aa"] + 0.4 * columns[2, 20, "da"]
    prefix = write_fileset(tmp_path / "dense", calls, trait)
    result = bayes_fit(bfile=prefix, model="epistasis", gamma=0.05, gamma_pairs=1e-4, min_effect=0)
    assert_matches(result, fastbayes.fit(calls, trait, gamma=0.05, gamma_pairs=1e-4), 3e-4)
    assert result.run["history"][0]["screens"] > result.run["history"][-1]["screens"]


def test_duplicate_variants_do_not_make_small_effects_overshoot(tmp_path):
    """Thousands of equal columns, each too small to be active, would explode if moved together."""
    rng = np.random.default_rng(4)
    calls = np.repeat(rng.binomial(2, 0.5, (2, 100)).astype(float), 50, axis=0)
    trait = rng.standard_normal(100) + 0.15 * (calls[0] - 1) * (calls[-1] - 1)
    prefix = write_fileset(tmp_path / "copies", calls, trait)
    result = bayes_fit(bfile=prefix, kinds="aa", gamma_pairs=5e-4, max_sweeps=40)
    assert result.run["converged"]
    expected = fastbayes.fit(calls, trait, ["aa"], gamma_pairs=5e-4)
    np.testing.assert_allclose(result.fitted["FITTED"], expected.fitted, rtol=0, atol=1e-4)


def test_rows_that_cannot_move_together_are_updated_exactly(study, monkeypatch):
    monkeypatch.setattr(sweep, "LEASH", 1e-15)
    result = bayes_fit(bfile=study.prefix, kinds="a,aa,da", min_effect=0, **PRIOR)
    assert result.run["history"][0]["exact_pairs"] >= result.run["pair_effects"]
    assert_matches(
        result, fastbayes.fit(study.calls, study.trait, ["a", "aa", "da"], **PRIOR), 1e-7
    )


def test_threads_do_not_change_the_result(tmp_path):
    prefix = make_study(tmp_path / "wide", variants=300, samples=150).prefix
    one, three = (bayes_fit(bfile=prefix, model="epistasis", threads=n) for n in (1, 3))
    pd.testing.assert_frame_equal(one.effects, three.effects, check_exact=True)
    pd.testing.assert_frame_equal(one.fitted, three.fitted, check_exact=True)


def test_dosages_lie_between_the_codes_of_their_neighbours():
    dosages = np.array([[0, 0.25, 1, 1.5, 2, np.nan]], np.float32)
    expected = list(fastbayes.design(dosages, frequencies=[0.3]).values())
    np.testing.assert_allclose(code(dosages, np.array([0.3]), True)[:, 0], expected, atol=1e-7)


def test_variants_that_do_not_vary_have_no_effect(study, tmp_path):
    calls = np.vstack([study.calls, np.zeros(400), np.full(400, np.nan)])
    prefix = write_fileset(tmp_path / "flat", calls, study.trait)
    effects = bayes_fit(bfile=prefix, maf=0, min_effect=0, **EPISTASIS).effects
    flat = effects[effects["SNP1"].isin(["v14", "v15"]) | effects["SNP2"].isin(["v14", "v15"])]
    assert flat["KIND"].tolist() == ["a", "a", "d", "d"]
    assert (flat["EFFECT"] == 0).all()
    assert flat["EVIDENCE"].isna().all()
    assert significant(effects) == set(PLANTED)


def test_a_trait_without_noise_is_recovered_with_a_warning(study, tmp_path):
    trait = 3 * fastbayes.design(study.calls)[2, 6, "ad"]
    result = bayes_fit(bfile=write_fileset(tmp_path / "pure", study.calls, trait), **EPISTASIS)
    assert pytest.approx(3, rel=1e-4) == by_term(result.effects)[2, 6, "ad"].EFFECT
    assert "overfitted" in result.run["warnings"][0]
