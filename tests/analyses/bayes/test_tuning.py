import numpy as np
import pytest

from gpu_epistasis import InputError
from gpu_epistasis.analyses.bayes import tuning
from gpu_epistasis.analyses.bayes.fit import bayes_fit
from tests.analyses.bayes.studies import assert_matches
from tests.reference import fastbayes
from tests.support import random_calls, write_fileset, write_sample_table


def test_scores_are_those_of_the_reference_on_the_same_folds(study, tmp_path):
    age = np.random.default_rng(1).normal(50, 10, 400)
    trait = study.trait + age
    table = write_sample_table(tmp_path / "t.tsv", y=trait, age=age)
    files = {"bfile": study.prefix, "pheno": table, "pheno_name": "y", "covar": table}
    result = bayes_fit(kinds="a,aa", tune=True, folds=2, seed=3, min_effect=0, **files)
    trials = result.run["tuning"]
    chosen = {k: result.run[k] for k in ("gamma", "gamma_pairs")}
    assert [trial["value"] for trial in trials] == [*tuning.GAMMAS, *tuning.GAMMAS_PAIRS]
    for name, value in chosen.items():
        own = [trial for trial in trials if trial["option"] == name]
        assert value == max(own, key=lambda trial: trial["accuracy"])["value"]

    folds = tuning.assign_folds(400, 2, 3)
    frequencies = np.nanmean(study.calls, axis=1) / 2
    assert (np.sum(folds, axis=0) == 1).all()
    for trial, kinds, tol in ((trials[2], ["a"], 1e-4), (trials[-1], ["a", "aa"], 1e-3)):
        settings = chosen | {trial["option"]: trial["value"], "tol": tol}
        settings |= {"frequencies": frequencies, "scale": trait.std(ddof=1)}
        for test, accuracy in zip(folds, trial["by_fold"], strict=True):
            fit = fastbayes.fit(
                study.calls[:, ~test], trait[~test], kinds, [age[~test]], **settings
            )
            columns = fastbayes.design(study.calls[:, test], kinds, frequencies)
            genetic = sum(effect * columns[term] for term, effect in fit.effects.items())
            expected = np.corrcoef(genetic, trait[test] - fit.fixed[1] * age[test])[0, 1]
            assert accuracy == pytest.approx(expected, abs=1e-4)
    assert_matches(result, fastbayes.fit(study.calls, trait, ["a", "aa"], [age], **chosen), 1e-5)


def test_a_polygenic_trait_gets_a_larger_gamma_than_a_simple_one(tmp_path):
    rng = np.random.default_rng(2)
    chosen = []
    calls = random_calls(rng, 60, 300)
    for causal in (1, 60):
        genetic = rng.choice([-1, 1], causal) @ calls[:causal]
        trait = genetic / genetic.std() + rng.standard_normal(300)
        prefix = write_fileset(tmp_path / f"c{causal}", calls, trait)
        chosen.append(bayes_fit(bfile=prefix, tune=True, folds=2).run["gamma"])
    assert chosen[0] <= 0.01 < 0.05 <= chosen[1]


def test_a_given_gamma_is_kept_and_a_rare_category_does_no_harm(study, tmp_path):
    table = write_sample_table(tmp_path / "c.tsv", pen=["x"] * 399 + ["y"])
    result = bayes_fit(bfile=study.prefix, covar=table, kinds="a,aa", gamma=0.3, tune=True, folds=2)
    assert result.run["gamma"] == 0.3
    assert {trial["option"] for trial in result.run["tuning"]} == {"gamma_pairs"}
    assert min(min(trial["by_fold"]) for trial in result.run["tuning"]) > 0.2


def test_unconverged_folds_and_too_many_folds_are_reported(study):
    result = bayes_fit(bfile=study.prefix, tune=True, folds=2, max_sweeps=1)
    assert result.run["warnings"][0] == "--gamma 0.001: 2 folds did not converge."
    with pytest.raises(InputError, match="400 samples are too few for 50 folds"):
        bayes_fit(bfile=study.prefix, tune=True, folds=50)
