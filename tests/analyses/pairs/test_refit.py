import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import gpu_epistasis
from gpu_epistasis.engine.sums import PairSums
from tests.support import random_calls


def study(binary, dosages=False, seed=3, samples=400):
    rng = np.random.default_rng(seed)
    g = random_calls(rng, 7, samples, missing=0.05, frequencies=(0.2, 0.8))
    if dosages:
        g = np.clip(g + 0.2 * rng.standard_normal(g.shape), 0, 2).astype(np.float32).astype(float)
    covariates = rng.standard_normal((samples, 3)) * [1, 1e4, 1e-3] + [0, 1e6, 0]
    y = (
        covariates[:, 0]
        + np.nan_to_num(0.4 * g[0] * g[1] - 0.5 * g[2])
        + rng.standard_normal(samples)
    )
    return g, (y > 0.5).astype(float) if binary else 50 + 3 * y, covariates


def scan(g, y, covariates=None, **options):
    return gpu_epistasis.scan(
        genotypes=g.T, pheno=y, covar=covariates, **{"screen_p": 1, "maf": 0} | options
    ).pairs


def fit(y, columns, binary):
    called = ~np.isnan(columns).any(axis=1)
    design = sm.add_constant(columns[called], has_constant="add")
    return (
        sm.GLM(y[called], design, sm.families.Binomial()).fit(tol=1e-13)
        if binary
        else sm.OLS(y[called], design).fit()
    )


def last_term(y, columns, binary):
    full = fit(y, columns, binary)
    reduced = fit(
        y,
        np.where(np.isnan(columns[:, -1:]), np.nan, np.c_[columns[:, :-1], np.zeros(len(y))]),
        binary,
    )
    statistic = 2 * (full.llf - reduced.llf)
    return full, statistic, stats.chi2.sf(statistic, 1) if binary else full.pvalues[-1]


def terms(g, row, covariates):
    a = g[int(row.SNP1) - 1]
    b = g[int(row.SNP2) - 1]
    return a, b, np.column_stack([*stats.zscore(covariates).T, a, b, a * b])


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("screen", ["allelic", "glm"])
@pytest.mark.parametrize("dosages", [False, True])
@pytest.mark.parametrize("adjust", [None, "full", "residual"])
@pytest.mark.parametrize("binary", [False, True])
def test_refits_agree_with_statsmodels(binary, adjust, dosages, screen):
    g, y, covariates = study(binary, dosages)
    pairs = scan(g, y, covariates if adjust else None, adjust=adjust or "full", screen=screen)
    if adjust == "residual":
        y = y - fit(y, stats.zscore(covariates), binary).fittedvalues
        binary = False
    covariates = covariates[:, : 3 * (adjust == "full")]
    assert len(pairs) == 21 and pairs["P"].is_monotonic_increasing
    for row in pairs.itertuples():
        a, b, columns = terms(g, row, covariates)
        full, statistic, p = last_term(y, columns, binary)
        singles = [last_term(y, np.c_[columns[:, :-3], x], binary)[2] for x in (a, b)]
        expected = [full.params[-1], full.bse[-1], statistic, p, -np.log10(p), *singles, full.nobs]
        found = [row.BETA, row.SE, row.STAT, row.P, row.LOG10P, row.P_SNP1, row.P_SNP2, row.N]
        np.testing.assert_allclose(found, expected, rtol=3e-6, atol=1e-8)
        assert pytest.approx(pd.Series(a).corr(pd.Series(b)) ** 2) == row.R2
        assert pytest.approx(np.nanmean(a) / 2) == row.EAF1


@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("binary", [False, True])
def test_robust_is_the_hc3_wald_test(binary, adjusted):
    g, y, covariates = study(binary)
    for row in scan(g, y, covariates if adjusted else None, robust=True).itertuples():
        full = fit(y, terms(g, row, covariates[:, : 3 * adjusted])[2], binary)
        if binary:
            scores = (
                full.model.exog * (full.resid_response / (1 - full.get_hat_matrix_diag()))[:, None]
            )
            se = np.linalg.norm(scores @ full.cov_params()[:, -1])
        else:
            se = full.HC3_se[-1]
        wald = (full.params[-1] / se) ** 2
        np.testing.assert_allclose(
            [row.SE, row.STAT, row.P], [se, wald, stats.chi2.sf(wald, 1)], rtol=1e-5
        )


def test_rough_passes_leave_one_exact_pass_for_each_model(monkeypatch):
    g, y, covariates = study(binary=True, samples=3000)
    exact = []
    own = PairSums.logistic_sums

    def counted(self, design, cases, pairs, beta, information=True, rough=False):
        exact.append(len(pairs) * (not rough))
        return own(self, design, cases, pairs, beta, information, rough)

    monkeypatch.setattr(PairSums, "logistic_sums", counted)
    assert listed(g, y, covariates, robust=True)["STATUS"] == "ok"
    assert sum(exact) == 2 * 3  # for the pair and its two variants


def test_rank_normal_is_blom_s():
    g, y, _ = study(False)
    y = np.round(np.exp(y / 10))
    scores = stats.norm.ppf((stats.rankdata(y) - 3 / 8) / (len(y) + 1 / 4))
    pd.testing.assert_frame_equal(scan(g, y, transform="rank-normal"), scan(g, scores))


def listed(g, y, covariates=None, **options):
    pairs = pd.DataFrame({"SNP1": ["1"], "SNP2": ["2"]})
    return scan(g, y, covariates, pairs=pairs, screen_p=None, **options).iloc[0]


@pytest.mark.parametrize("adjusted", [False, True])
def test_failures_get_a_status_and_no_p(adjusted):
    g, y, covariates = study(True)
    covariates = covariates if adjusted else None
    noise = study(False)[1]
    g = np.nan_to_num(g[:2])
    carriers = g[0] * g[1] > 0
    few = np.where(np.arange(len(y)) < 4, g, np.nan)
    lone = np.array([np.where(carriers & (np.cumsum(carriers) > 1), 0, g[0]), g[1]])
    for status, genotypes, trait, options in [
        ("collinear", g[[0, 0]], y, {}),
        ("collinear", np.array([g[0], 2 - g[0]]), noise, {}),
        ("collinear", np.array([np.where(carriers, 0, g[0]), g[1]]), y, {}),
        ("perfect_fit", g, g[0] * g[1] + 0.5, {}),
        ("too_few_samples", few, noise, {}),
        ("high_leverage", lone, noise, {"robust": True}),
    ]:
        row = listed(genotypes, trait, covariates, **options)
        assert row["STATUS"] == status
        assert row[["BETA", "SE", "STAT", "P", "LOG10P"]].isna().all()


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("adjusted", [False, True])
def test_a_pair_under_separation_has_the_p_of_its_limiting_deviance(adjusted, robust):
    g, y, covariates = study(True)
    g = np.nan_to_num(g[:2])
    carriers = g[0] * g[1] > 0
    y = np.where(carriers, 1, y)
    row = listed(g, y, covariates if adjusted else None, robust=robust)
    # In the limit the carriers are fitted exactly, and the rest know nothing of the product.
    x = np.column_stack([np.ones(len(y)), g.T, *([covariates] if adjusted else [])])
    rest = sm.Logit(y[~carriers], x[~carriers]).fit(disp=0)
    assert row["STAT"] == pytest.approx(2 * (rest.llf - sm.Logit(y, x).fit(disp=0).llf), rel=1e-6)
    assert row["P"] == pytest.approx(stats.chi2.sf(row["STAT"], 1), rel=1e-4)
    assert row["STATUS"] == "separation_limit"
    assert row[["BETA", "SE"]].isna().all()


def test_running_out_of_iterations_is_a_status(monkeypatch):
    g, y, _ = study(True)
    monkeypatch.setattr(
        "gpu_epistasis.models.pairs.counts.CellLikelihood.start",
        lambda self, size: np.full((size, 1), 0.5),
    )
    monkeypatch.setattr("gpu_epistasis.models.newton.MAX_ITERATIONS", 4)
    row = listed(g, np.arange(len(y)) % 2)
    assert row["STATUS"] == "not_converged" and np.isnan(row["P"])


@pytest.mark.parametrize("binary", [False, True])
def test_a_covariate_lost_to_missing_calls_or_separating_alone_does_no_harm(binary):
    g, y, covariates = study(binary)
    batch = np.arange(len(y)) < 6
    if binary:
        y[batch] = 1
    else:
        g[0, batch] = np.nan
    with_batch = listed(g, y, np.c_[covariates, batch])
    without = listed(g[:, ~batch], y[~batch], covariates[~batch])
    np.testing.assert_allclose(
        *(row[["BETA", "SE", "P"]].astype(float) for row in (with_batch, without)), rtol=1e-5
    )


def test_p_prints_below_the_range_of_floats(tmp_path):
    g, _, _ = study(False, samples=2000)
    y = np.nan_to_num(g[0] * g[1]) + 0.05 * np.random.default_rng(1).standard_normal(2000)
    row = listed(g, y, out=tmp_path / "o")
    mantissa, exponent = (tmp_path / "o.pairs.tsv").read_text().split()[24 + 19].split("e")
    assert (
        1000 < row["LOG10P"] == pytest.approx(-np.log10(float(mantissa)) - int(exponent), abs=1e-6)
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"robust": True},
        {"screen": "glm"},
        {"screen": "ueki"},
        {"screen": "boost"},
        {"screen": "joint-effects"},
        {"case_only": True},
    ],
)
def test_p_values_are_uniform_under_the_null(options):
    rng = np.random.default_rng(8)
    g = random_calls(rng, 90, 6000, missing=0.01, frequencies=(0.3, 0.7))
    binary = (rng.random(6000) < 0.5).astype(float)
    for y in [binary, *[rng.standard_normal(6000)] * ("case_only" not in options)]:
        pairs = scan(g, y, **options)
        assert len(pairs) == 4005
        for column in ("P", "P_SCREEN"):
            assert stats.kstest(pairs[column], "uniform").pvalue > 1e-3


def test_boost_reports_the_genotype_models_deviance():
    g, y, _ = study(True, samples=2000)
    for row in scan(g, y, screen="boost").itertuples():
        frame = pd.DataFrame({"a": g[int(row.SNP1) - 1], "b": g[int(row.SNP2) - 1], "y": y})
        large, small = (smf.logit(f"y ~ C(a) {op} C(b)", frame).fit(disp=0).llf for op in "*+")
        assert pytest.approx(2 * (large - small), rel=1e-6) == row.STAT_SCREEN
