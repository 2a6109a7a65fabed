"""Statuses, coding of the exposure, and what a result must not depend on."""

import json

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

from gpu_epistasis import InputError
from gpu_epistasis.analyses.gxe.fitter import Fitter
from gpu_epistasis.models.exposure import iterated
from tests.analyses.gxe.studies import TOLERANCE, TRAITS, Study, assert_tables_agree
from tests.support import cli, random_calls, read_result

GEM_COLUMNS = (
    "SNPID CHR POS Non_Effect_Allele Effect_Allele N_Samples AF Beta_Marginal SE_Beta_Marginal "
    "Beta_G Beta_G-smoker SE_Beta_G SE_Beta_G-smoker Cov_Beta_G_G-smoker P_Value_Marginal "
    "P_Value_Interaction P_Value_Joint robust_SE_Beta_Marginal robust_SE_Beta_G "
    "robust_SE_Beta_G-smoker robust_Cov_Beta_G_G-smoker robust_P_Value_Marginal "
    "robust_P_Value_Interaction robust_P_Value_Joint"
)


@pytest.fixture
def study(tmp_path):
    return Study.random(tmp_path)


def test_command_writes_gem_columns_and_records_the_model(study, tmp_path):
    shown = cli("gxe", *study.write().flags("cox"), "--robust", "--out", tmp_path / "o")
    table = read_result(tmp_path / "o.gxe.tsv")
    assert " ".join(table.columns[:24]) == GEM_COLUMNS
    assert table.iloc[0, :5].tolist() == ["v0", 1, 1000, "G", "A"]
    pd.testing.assert_frame_equal(
        table.drop(columns="CHR"),
        study.scan("cox", robust=True).variants.drop(columns="CHR"),
        rtol=1e-6,
        atol=0,
    )
    formula = "Surv(years, ill) ~ G + smoker + age + site=south + site=west + G:smoker"
    assert formula in (tmp_path / "o.log").read_text()
    assert "Bins" in shown.stdout
    record = json.loads((tmp_path / "o.run.json").read_text())
    assert (record["model"], record["status"]) == ("cox", {"ok": 6})
    assert record["exposure"] == {
        "name": "smoker",
        "kind": "binary",
        "columns": ["smoker"],
        "levels": [0, 1],
        "centre": 0,
    }


def test_exposure_and_time_leave_the_default_covariates(study):
    study.columns = {name: study.columns[name] for name in ("ill", "years", "diet", "age")}
    default = study.write().scan("cox", "diet", covar_name=None)
    listed = study.scan("cox", "diet", covar_name="diet,age")
    assert default.run["covariates"] == listed.run["covariates"] == ["age"]
    pd.testing.assert_frame_equal(default.variants, listed.variants)


@pytest.mark.parametrize("model", TRAITS)
def test_results_do_not_depend_on_blocks_or_threads(tmp_path, model, monkeypatch):
    study = Study.random(tmp_path, variants=230, samples=150).write()
    whole = study.scan(model, robust=True).variants
    monkeypatch.setattr(Fitter, "block_size", lambda *_: 37)
    pd.testing.assert_frame_equal(
        study.scan(model, robust=True, threads=3).variants, whole, check_exact=True
    )


@pytest.mark.parametrize("model", TRAITS)
def test_statuses(tmp_path, model):
    study = Study.random(tmp_path, variants=9, missing=0)
    calls = study.calls
    ill = study.columns["ill"] == 1
    smoker = study.columns["smoker"] == 1
    calls[1, smoker] = 0
    calls[1, np.flatnonzero(smoker)[:4]] = 1
    calls[2] = 2 - calls[1]
    calls[3, smoker] = 1
    calls[4] = 2 * (study.columns["site"] == "south")
    calls[5] = np.random.default_rng(2).binomial(2, 0.2, len(ill)) * ~(smoker & ill)
    calls[6, smoker & ill] = np.nan
    calls[7, 5:] = np.nan
    calls[8] = np.nan
    calls[7, :5] = [0, 1, 2, 1, 0]
    table = study.write().scan(model, maf=0, robust=True, stratified=True).variants
    separated = "ok" if model == "linear" else "separation"
    assert table["STATUS"].tolist() == [
        "ok",
        "sparse_stratum",
        "sparse_stratum",
        "collinear",
        "collinear",
        separated,
        separated,
        "too_few_samples",
        "too_few_samples",
    ]
    failed = table["STATUS"] != "ok"
    interaction = table.filter(regex="G-smoker|Joint|Interaction|Beta_G$")
    assert interaction[failed].isna().all(axis=None)
    assert interaction[~failed].notna().all(axis=None)
    assert table["P_Value_Marginal"].notna().tolist() == [i not in (4, 7, 8) for i in range(9)]
    assert table["STATUS_smoker=1"][[1, 3, 5]].tolist() == [
        "sparse_stratum",
        "collinear",
        separated,
    ]
    assert table["Beta_G_smoker=0"][[1, 3, 5]].notna().all()


@pytest.mark.parametrize("seed", range(8))
def test_fits_near_the_null_model_equal_those_in_double_precision(tmp_path, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    samples = [150, 3000][seed % 2]
    study = Study.random(tmp_path, variants=120, samples=samples, seed=seed)
    study.calls[60:] = random_calls(rng, 60, samples, 0.01, frequencies=(0.01, 0.1))
    columns = study.columns
    # A covariate that nearly is a variant, outlying or lopsided exposures, and few cases.
    columns["age"] = np.nan_to_num(study.calls[5]) + 10.0 ** -(seed % 4) * rng.normal(size=samples)
    columns["bmi"] = rng.standard_t(2, samples)
    columns["smoker"] = rng.binomial(1, 0.9, samples)
    columns["ill"] *= rng.random(samples) < [1, 0.3][seed // 4]
    model = "logistic", ["bmi", "smoker"][seed // 2 % 2]
    in_full = []
    newton = iterated.Logistic._newton

    def counted(self, genotypes, terms, start, status, wanted):
        in_full.append(np.count_nonzero(wanted) * (terms > 0))
        return newton(self, genotypes, terms, start, status, wanted)

    monkeypatch.setattr(iterated.Logistic, "_newton", counted)
    found = study.write().scan(*model, maf=0).variants
    mixed = sum(in_full)
    monkeypatch.setattr(iterated, "_NEAR_NULL", 0)
    expected = study.scan(*model, maf=0).variants
    assert 0 < mixed < sum(in_full) - mixed
    assert found["STATUS"].equals(expected["STATUS"])
    ok = found["STATUS"] == "ok"
    expected = expected[ok].filter(regex="Beta|P_Value")
    assert_tables_agree(found[ok], expected, TOLERANCE["logistic"])


def test_min_alleles_is_the_fewest_allowed(study):
    smokers = np.flatnonzero(study.columns["smoker"])
    study.calls[1, smokers] = 0
    study.calls[1, smokers[:5]] = 1
    assert study.write().scan().variants["STATUS"][1] == "ok"
    assert study.scan(min_alleles=6).variants["STATUS"][1] == "sparse_stratum"


def test_follow_up_without_censoring(study):
    study.columns["ill"][:] = 1
    table = study.write().scan("cox", case="1").variants
    frame = pd.DataFrame(study.columns | {"G": study.calls[0]}).dropna()
    fit = PHReg.from_formula("years ~ G * smoker + age + site", frame, ties="efron").fit()
    place = fit.model.exog_names.index("G:smoker")
    found = table.loc[0, ["Beta_G-smoker", "SE_Beta_G-smoker"]].tolist()
    assert found == pytest.approx([fit.params[place], fit.bse[place]], rel=2e-6)


def test_perfect_fit(study):
    study.columns["height"] = np.nan_to_num(study.calls[0]) * study.columns["smoker"] + 0.5
    table = study.write().scan().variants
    assert table["STATUS"][:2].tolist() == ["perfect_fit", "ok"]


@pytest.mark.parametrize("model", ["logistic", "cox"])
def test_a_site_without_cases_is_as_if_left_out(study, model):
    west = study.columns["site"] == "west"
    study.columns["ill"][west] = 0
    together = study.write().scan(model, robust=True).variants
    study.columns["age"][west] = np.nan
    apart = study.write().scan(model, robust=True).variants
    columns = apart.loc[:, :"STATUS"].filter(regex="Beta|LOG10P").columns
    pd.testing.assert_frame_equal(together[columns], apart[columns], rtol=1e-5)
    # The steps' tests take the genotype's distribution from every sample.
    steps = ["LOG10P_Main", "LOG10P_Score"]
    pd.testing.assert_frame_equal(together[steps], apart[steps], rtol=0.05)


def test_p_values_do_not_underflow(tmp_path):
    study = Study.random(tmp_path, missing=0)
    study.columns["height"] = study.calls[0] * study.columns["smoker"] + study.columns["bmi"] / 1e3
    study.write().scan(out=tmp_path / "o")
    row = pd.read_csv(tmp_path / "o.gxe.tsv", sep="\t", dtype=str).iloc[0]
    mantissa, exponent = map(float, row["P_Value_Interaction"].split("e"))
    assert exponent < -400
    assert float(row["LOG10P_Interaction"]) == pytest.approx(-exponent - np.log10(mantissa))


def test_centring_moves_only_the_main_effect(study):
    plain = study.write().scan("linear", "bmi")
    centred = study.scan("linear", "bmi", centre=True)
    mean = study.columns["bmi"].mean()
    assert plain.run["exposure"]["centre"] == 0
    assert centred.run["exposure"]["centre"] == pytest.approx(mean)
    a = plain.variants
    b = centred.variants
    assert np.allclose(b["Beta_G"], a["Beta_G"] + mean * a["Beta_G-bmi"])
    assert np.allclose(b["LOG10P_Joint"], a["LOG10P_Joint"])
    assert np.allclose(b[["LOG10P_Main", "LOG10P_Score"]], a[["LOG10P_Main", "LOG10P_Score"]])


def test_labels_codes_and_baseline(study):
    study.columns["habit"] = np.where(study.columns["smoker"], "ever smoked", "never")
    study.columns["code"] = 1 + 2 * study.columns["smoker"]
    numbers = study.write().scan().variants
    labelled = study.scan("linear", "habit", baseline="Never", stratified=True)
    assert labelled.run["exposure"]["levels"] == ["never", "ever smoked"]
    assert "Beta_G_habit=ever_smoked" in labelled.variants
    coded = study.scan("linear", "code", exposure_kind="categorical")
    for table, name in ((labelled.variants, "habit"), (coded.variants, "code_3")):
        assert np.allclose(table["Beta_G"], numbers["Beta_G"])
        assert np.allclose(table[f"Beta_G-{name}"], numbers["Beta_G-smoker"])
    as_numbers = study.scan("linear", "code")
    assert np.allclose(as_numbers.variants["Beta_G-code"], numbers["Beta_G-smoker"] / 2)
    assert "effect at code = 0" in as_numbers.run["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposure": None}, "No exposure"),
        ({"exposure": "smokes"}, "Did you mean 'smoker'"),
        ({"exposure": "height"}, "same column"),
        ({"exposure": "same"}, "exposure is constant"),
        ({"exposure": "months"}, "'age' is collinear with 'months'"),
        ({"exposure": "bmi", "stratified": True}, "--stratified does not apply"),
        ({"exposure": "bmi", "exposure_kind": "categorical"}, "too many for an exposure"),
        ({"exposure": "diet", "exposure_kind": "continuous"}, "must be numbers"),
        ({"exposure": "diet", "centre": True}, "--centre does not apply"),
        ({"exposure": "diet", "baseline": "nuts"}, "'nuts' is not among"),
        ({"baseline": "1"}, "--baseline does not apply"),
        ({"step1": "exposure"}, "--step1 does not apply to a linear model"),
        ({"time": "years"}, "'height' is quantitative"),
        ({"pheno_name": "ill", "time": "diet"}, "times must be numbers"),
        ({"pheno_name": "ill", "time": "before"}, "is negative"),
        ({"pheno_name": "ill", "time": "age"}, "--covar-name lists the time"),
        ({"pheno_name": "ill", "exposure": "treated"}, "'treated=1' has no controls"),
    ],
)
def test_unusable_models_are_refused(study, tmp_path, options, message):
    columns = study.columns
    columns |= {
        "same": np.ones(len(columns["age"])),
        "months": 12 * columns["age"],
        "before": columns["years"] - 1,
        "treated": columns["ill"] * columns["smoker"],
    }
    with pytest.raises(InputError, match=message):
        study.write().scan(out=tmp_path / "o", **options)
    assert not list(tmp_path.glob("o.*"))
