"""Every estimate and test against lm, glm, coxph and sandwich."""

from itertools import product

import numpy as np
import pytest

from gpu_epistasis import _kernels
from tests.analyses.gxe.studies import TOLERANCE, TRAITS, Study, assert_tables_agree, fit_in_r

CASES = list(product(TRAITS, ["smoker", "sex", "bmi", "diet"]))


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    study = Study.random(tmp_path_factory.mktemp("r"), variants=5)
    study.columns["age"][[0, 31, 32, 200]] = np.nan
    # One variant is complete, and one loses a whole site, whose covariate then drops out.
    study.calls[2] = np.nan_to_num(study.calls[2], nan=1)
    study.calls[3, study.columns["site"] == "west"] = np.nan
    return study.write(), fit_in_r(study, CASES)


@pytest.mark.parametrize(("model", "exposure"), CASES)
def test_every_column_matches_r(fitted, model, exposure):
    study = fitted[0]
    expected = fitted[1][model, exposure]
    ours = study.scan(model, exposure, robust=True, stratified=exposure != "bmi").variants
    assert set(ours["STATUS"]) == {"ok"}
    assert ours["AF"].min() < 0.5 < ours["AF"].max()
    numeric = {
        n for n in ours.loc[:, "N_Samples":"STATUS"] if "STATUS" not in n and "LOG10P" not in n
    }
    assert numeric == set(expected)
    assert_tables_agree(ours, expected, TOLERANCE[model])


@pytest.mark.parametrize("kernel", _kernels.supported_kernels())
@pytest.mark.parametrize("model", TRAITS)
def test_every_kernel_matches_r(fitted, model, kernel, monkeypatch):
    monkeypatch.setenv("GPU_EPISTASIS_KERNEL", kernel)
    result = fitted[0].scan(model, "diet", robust=True, stratified=True)
    assert result.run["kernel"] == kernel
    assert_tables_agree(result.variants, fitted[1][model, "diet"], TOLERANCE[model])


def test_strong_effects_and_rare_outcomes_match_r(tmp_path):
    study = Study.random(tmp_path, variants=3, samples=1500)
    rng = np.random.default_rng(4)
    columns = study.columns
    g = np.nan_to_num(study.calls[0])
    risk = 2.5 * g + 1.5 * g * columns["smoker"] + 0.15 * (columns["age"] - 55)
    noisy = risk + rng.logistic(size=1500)
    columns["ill"] = (noisy > np.quantile(noisy, 0.8)).astype(int)
    columns["years"] = np.argsort(np.argsort(rng.exponential(size=1500) * np.exp(-risk)))
    columns["height"] = 1e6 + 1e-3 * noisy
    columns["bmi"] = 2000 + columns["bmi"] / 100
    cases = list(product(TRAITS, ["bmi"]))
    # R cannot fit an exposure so far from its origin, so it gets the centred one.
    centred = {"bmi": columns["bmi"] - columns["bmi"].mean(), "height": columns["height"] - 1e6}
    expected = fit_in_r(Study(tmp_path, study.calls, columns | centred), cases)
    study.write()
    for case in cases:
        ours = study.scan(*case, robust=True, centre=True, missing="NA").variants
        wanted = expected[case].loc[:, (expected[case] != 0).all()]
        assert ours["LOG10P_Marginal"][0] > 25
        assert_tables_agree(ours, wanted, TOLERANCE[case[0]])
