import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import gpu_epistasis
from gpu_epistasis import InputError
from tests.support import random_calls, read_calls, run_peer, write_fileset


def test_the_refit_is_generalised_least_squares_with_mean_filled_calls():
    rng = np.random.default_rng(2)
    families = np.repeat(random_calls(rng, 60, 50), 4, axis=1)
    g = np.where(rng.random(families.shape) < 0.3, random_calls(rng, 60, 200), families)
    age = rng.standard_normal((200, 1))
    y = 0.3 * g.T @ rng.standard_normal(60) + age[:, 0] + rng.standard_normal(200)
    g[rng.random(g.shape) < 0.03] = np.nan
    result = gpu_epistasis.scan(
        genotypes=g.T, pheno=y, covar=age, mixed_model=True, screen="glm", screen_p=0.01
    )
    filled = np.where(np.isnan(g), np.nanmean(g, axis=1, keepdims=True), g)
    relationships = np.cov(filled.T - filled.mean(axis=1), bias=True) + np.outer(
        *[(filled.T - filled.mean(axis=1)).mean(axis=1)] * 2
    )
    h2 = result.run["h2"]
    covariance = h2 * relationships / np.mean(np.diag(relationships)) + (1 - h2) * np.eye(200)
    assert 0.3 < h2 < 0.95 and len(result.pairs) > 5 and (result.pairs["N"] == 200).all()
    for row in result.pairs.itertuples():
        a = filled[int(row.SNP1) - 1]
        b = filled[int(row.SNP2) - 1]
        fit = sm.GLS(y, np.column_stack([np.ones(200), age, a, b, a * b]), covariance).fit()
        # The relationships are made from genotypes rounded to 1/4096.
        np.testing.assert_allclose(
            [row.BETA, row.SE, row.LOG10P],
            [fit.params[-1], fit.bse[-1], -np.log10(fit.pvalues[-1])],
            rtol=1e-3,
        )


def test_on_related_mice_lambda_falls_h2_is_gemma_s_and_a_planted_pair_is_found(mouse, tmp_path):
    trait = pd.read_csv(f"{mouse}.fam", sep="\t", header=None)[5].to_numpy()
    g = read_calls(mouse)[::5, ~np.isnan(trait)]
    y = trait[~np.isnan(trait)]
    g = g[np.abs(g.mean(axis=1) - 1) < 0.9]
    prefix = write_fileset(tmp_path / "mice", g, y)
    plain = gpu_epistasis.scan(bfile=prefix, screen="glm", screen_p=1e-12).run
    mixed = gpu_epistasis.scan(bfile=prefix, screen="glm", mixed_model=True).run
    assert plain["lambda"] > 3.5 and "Lambda is high" in plain["warnings"][0]
    assert 0.8 < mixed["lambda"] < 1.25 and mixed["screen_calibration"] > 1.1

    run_peer("gemma", "-bfile", "mice", "-gk", 1, "-o", "k", cwd=tmp_path)
    log = run_peer(
        "gemma", "-bfile", "mice", "-k", "output/k.cXX.txt", "-lmm", 1, "-o", "fit", cwd=tmp_path
    )
    assert mixed["h2"] == pytest.approx(float(re.search(r"pve estimate =(\S+)", log)[1]), abs=2e-4)

    common = np.flatnonzero(np.abs(g.mean(axis=1) - 1) < 0.2)
    i = common[len(common) // 4]
    j = common[-len(common) // 4]
    planted = write_fileset(tmp_path / "planted", g, y + 0.45 * (g[i] - 1) * (g[j] - 1))
    top = gpu_epistasis.scan(bfile=planted, screen="glm", mixed_model=True, loci_kb=5).loci.iloc[0]
    assert (
        abs(int(top["SNP1"][1:]) - i) <= 2
        and abs(int(top["SNP2"][1:]) - j) <= 2
        and top["BONFERRONI"] == "yes"
    )


def test_what_it_cannot_do_is_refused(binary):
    with pytest.raises(InputError, match="needs a quantitative trait"):
        gpu_epistasis.scan(bfile=binary.prefix, mixed_model=True)
    rng = np.random.default_rng(1)
    for samples, options, words in (
        (20_001, {}, "up to 20,000 samples"),
        (15_000, {"memory": "4G"}, "--memory allows"),
    ):
        with pytest.raises(InputError, match=words):
            gpu_epistasis.scan(
                genotypes=random_calls(rng, 3, samples).T,
                pheno=rng.random(samples),
                mixed_model=True,
                **options,
            )


def test_a_listed_row_s_n_does_not_depend_on_its_batch():
    rng = np.random.default_rng(1)
    calls = rng.binomial(2, 0.4, (200, 30)).astype(float)
    calls[:, 1] = calls[:, 0]
    calls[:10, 1] = np.nan
    study = {"genotypes": calls, "pheno": rng.normal(size=200), "mixed_model": True, "threads": 1}
    for listed in ([("1", "2")], [("1", "2"), ("3", "4")]):
        pairs = pd.DataFrame(listed, columns=["SNP1", "SNP2"])
        rows = gpu_epistasis.scan(**study, pairs=pairs, max_r2=0.5).pairs
        assert rows.loc[rows["STATUS"] == "high_r2", "N"].tolist() == [190]
