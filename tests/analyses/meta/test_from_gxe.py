"""From genotypes through gxe to meta."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from gpu_epistasis import InputError
from gpu_epistasis.analyses.gxe.scan import gxe
from gpu_epistasis.analyses.meta.meta import meta
from tests.reference.meta import pool
from tests.support import cli, random_calls, read_result, write_fileset, write_sample_table

SAMPLES = 500


def scanned_cohort(folder, seed, labels, binary=False, **options):
    """Its gxe file, genotypes, exposure codes and trait. An odd seed counts the other allele."""
    rng = np.random.default_rng(seed)
    prefix = folder / f"c{seed}"
    calls = random_calls(rng, 4, SAMPLES, missing=0.02, frequencies=(0.3, 0.35))
    codes = rng.integers(0, len(labels), SAMPLES)
    trait = 0.4 * np.nan_to_num(calls[0]) * (codes == 1) + rng.normal(size=SAMPLES)
    trait = 1.0 * (trait > 0) if binary else trait
    letters = {"allele_1": ["G"] * 4, "allele_2": ["A"] * 4} if seed % 2 else {}
    write_fileset(prefix, 2 - calls if seed % 2 else calls, **letters)
    table = write_sample_table(f"{prefix}.txt", Y=trait, E=np.array(labels)[codes])
    inputs = {"bfile": prefix, "pheno": table, "pheno_name": "Y", "exposure": "E"}
    gxe(**inputs, strategy="one-step", out=prefix, threads=1, **options)
    return folder / f"c{seed}.gxe.tsv", calls, codes, trait


@pytest.mark.parametrize(
    ("labels", "binary", "robust"),
    [
        (["F", "M"], True, False),
        (["a", "b", "ex smoker"], False, False),
        (np.linspace(-1, 3, 40), False, True),
    ],
)
def test_the_pool_matches_statsmodels_on_the_raw_data(tmp_path, labels, binary, robust):
    cohorts = [scanned_cohort(tmp_path, seed, labels, binary, robust=robust) for seed in range(3)]
    files = [cohort[0] for cohort in cohorts]
    done = cli("meta", *files, *["--robust"] * robust, "--out", tmp_path / "all")
    assert "Warning" not in done.stderr
    for variant, row in read_result(tmp_path / "all.meta.tsv").iterrows():
        betas = []
        covariances = []
        for _, calls, codes, trait in cohorts:
            e = labels[codes, None] if robust else np.eye(len(labels))[codes, 1:]
            g = calls[variant, :, None]
            terms = 1 + e.shape[1]
            design = np.column_stack([g, g * e, e, np.ones(SAMPLES)])
            family = sm.families.Binomial() if binary else sm.families.Gaussian()
            model = sm.GLM(trait, design, family, missing="drop")
            fit = model.fit(cov_type="HC0" if robust else "nonrobust", tol=1e-13)
            betas.append(fit.params[:terms])
            covariances.append(fit.cov_params()[:terms, :terms])
        beta, _, p, heterogeneity = pool(betas, covariances)
        # The studies' files hold seven digits.
        np.testing.assert_allclose(row.filter(regex="^Beta_G").astype(float), beta, atol=1e-6)
        ours = list(row[["P_Value_Joint", "P_Value_Heterogeneity"]])
        assert ours == pytest.approx([p, heterogeneity], rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        ([1, 2], {}),
        ([1, 2], {"exposure_kind": "categorical", "baseline": "2"}),
        (["a", "b", "ex smoker"], {"baseline": "ex smoker"}),
    ],
)
def test_groups_give_the_joint_estimates_of_a_saturated_model(tmp_path, labels, options):
    options = {"binary": True, "stratified": True, **options}
    files = [scanned_cohort(tmp_path, seed, labels, **options)[0] for seed in range(2)]
    expected = meta(files).pooled.filter(regex="Beta_G|LOG10P_Joint")
    groups_only = read_result(files[1]).filter(regex="SNPID|Allele|=")
    for result in (meta(files, stratified=True), meta([files[0], groups_only])):
        assert result.run["studies"][1]["form"] == "stratified"
        ours = result.pooled.filter(regex="Beta_G|LOG10P_Joint")
        pd.testing.assert_frame_equal(ours, expected, rtol=1e-5, atol=1e-6)


def test_scans_of_other_codings_are_refused(tmp_path):
    first = scanned_cohort(tmp_path, 0, [1, 2])[0]
    # Testing a scan again under its own prefix replaces its record, but keeps the coding.
    gxe(from_=first, strategy="one-step", out=tmp_path / "c0")
    for labels, options, message in [
        ([0, 1], {}, "levels"),
        ([1, 2], {"centre": True}, "subtracted"),
        ([1, 2], {"exposure_kind": "categorical"}, "kind of exposure"),
        ([1, 2], {"binary": True}, "model"),
        ([1, 2], {"transform": "rank-normal"}, "rank-normal"),
    ]:
        with pytest.raises(InputError, match=message):
            meta([first, scanned_cohort(tmp_path, 1, labels, **options)[0]])


def test_an_exposure_in_other_units_gets_a_warning(tmp_path):
    years = np.linspace(20, 80, 40)
    files = [scanned_cohort(tmp_path, k, e)[0] for k, e in enumerate([years, years, years / 10])]
    assert not meta(files[:2]).run["warnings"]
    assert "differs widely" in meta(files).run["warnings"][0]


def test_a_table_without_the_score_test_is_named(tmp_path):
    files = [scanned_cohort(tmp_path, seed, [0, 1])[0] for seed in range(2)]
    read_result(files[1]).loc[:, :"STATUS"].to_csv(files[1], sep="\t", index=False)
    (warning,) = meta(files).run["warnings"]
    assert f"{files[1]} have only Wald tests" in warning
