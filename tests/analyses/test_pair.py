import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import gpu_epistasis
from tests.support import cli, random_calls, read_result, run_peer, write_fileset


@pytest.fixture(params=[False, True], ids=["linear", "logistic"])
def tagged(request, tmp_path):
    """v0 and v1 have no effect, but together tag the haplotype of v2, which has."""
    rng = np.random.default_rng(4)
    haplotypes = rng.random((2, 2, 3000)) < 0.45
    g = np.vstack(
        [haplotypes.sum(axis=1), haplotypes.all(axis=0).sum(axis=0), random_calls(rng, 1, 3000)]
    )
    y = 1.2 * g[2] + rng.standard_normal(3000)
    y = (y > 0.5).astype(float) if request.param else y
    g[rng.random(g.shape) < 0.02] = np.nan
    frame = pd.DataFrame({"a": g[0], "b": g[1], "c": g[2], "y": y})
    return write_fileset(tmp_path / "d", g, y), frame, smf.logit if request.param else smf.ols


def test_the_tables_agree_with_statsmodels_and_the_scan(tagged):
    prefix, frame, model = tagged
    result = gpu_epistasis.pair("v0", "v1", bfile=prefix, condition="v2")
    both = frame.dropna(subset=["a", "b"])
    cells = both.groupby(["a", "b"])["y"].agg(["size", "mean", "sem"])
    np.testing.assert_allclose(result.cells.iloc[:, 2:], cells)

    def fit(formula, data=both):
        return model(f"y ~ {formula}", data).fit(**{"disp": 0} if model is smf.logit else {})

    tests = result.tests.set_index("TEST")
    full = fit("a * b")
    np.testing.assert_allclose(
        tests.loc[["snp1", "snp2", "interaction"], ["BETA", "SE"]],
        np.c_[full.params, full.bse][1:],
        rtol=1e-5,
    )
    large = fit("C(a) * C(b)")
    small = fit("C(a) + C(b)")
    statistic = 2 * (large.llf - small.llf)
    p = stats.chi2.sf(statistic, 4) if model is smf.logit else large.compare_f_test(small)[1]
    np.testing.assert_allclose(
        tests.loc["genotypes", ["STAT", "DF", "P"]].astype(float), [statistic, 4, p], rtol=1e-5
    )
    assert tests.loc["conditioned", "BETA"] == pytest.approx(
        fit("c + a * b", frame.dropna()).params["a:b"], rel=1e-5
    )
    assert tests.loc["unconditioned", "P"] < 1e-6 and tests.loc["conditioned", "P"] > 0.01
    assert "may only tag" in result.run["warnings"][0]
    for robust in (False, True):
        own = gpu_epistasis.pair("v0", "v1", bfile=prefix, robust=robust).tests.set_index("TEST")
        row = gpu_epistasis.scan(
            bfile=prefix, pairs=pd.DataFrame({"SNP1": ["v0"], "SNP2": ["v1"]}), robust=robust
        ).pairs.iloc[0]
        np.testing.assert_allclose(
            own.loc[["interaction", "snp1_alone", "snp2_alone"], "P"],
            row[["P", "P_SNP1", "P_SNP2"]].astype(float),
            rtol=1e-4,
        )


def test_ld_is_plink_s(eur_test, tmp_path):
    ids = [line.split()[1] for line in eur_test.with_suffix(".bim").read_text().splitlines()]
    trait = pd.read_csv(
        eur_test.with_suffix(".fam"), sep=" ", header=None, usecols=[0, 1], names=["FID", "IID"]
    ).assign(y=np.arange(379))
    for first, second in ((0, 1), (3, 9), (40, 90), (100, 1500)):
        log = run_peer(
            "plink1.9",
            "--bfile",
            eur_test,
            "--memory",
            1000,
            "--ld",
            ids[first],
            ids[second],
            "--out",
            tmp_path / "p",
        )
        run = gpu_epistasis.pair(ids[first], ids[second], bfile=eur_test, pheno=trait).run
        assert pytest.approx(run["d_prime"], abs=1e-5) in map(float, re.findall(r"D' = (\S+)", log))


def test_the_command_prints_and_writes_them(tagged, tmp_path):
    shown = cli("pair", "v0", "v1", "--bfile", tagged[0], "--out", tmp_path / "o").stdout
    counts = read_result(tmp_path / "o.cells.tsv")["N"]
    assert (
        "v1 G/A" in shown
        and all(f"({count})" in shown for count in counts)
        and "interaction" in shown
    )
    assert "no variant 'v9'" in cli("pair", "v0", "v9", "--bfile", tagged[0], status=2).stderr
    assert (
        "removed by a filter"
        in cli("pair", "v0", "v2", "--bfile", tagged[0], "--maf", 0.3, status=2).stderr
    )
