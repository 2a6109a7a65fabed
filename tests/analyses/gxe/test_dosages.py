"""Dosages, against R and against ProbABEL on its own examples."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpu_epistasis.analyses.gxe.scan import gxe
from tests.analyses.gxe.studies import TOLERANCE, TRAITS, Study, assert_tables_agree, fit_in_r
from tests.support import needs, run_peer

EXAMPLES = Path("/usr/share/doc/probabel/examples")


def write_gen(folder, dosages, families, ids):
    """Options for an Oxford fileset with the variants of `write_fileset`."""
    lines = []
    for number, row in enumerate(dosages):
        shares = np.nan_to_num([np.maximum(row - 1, 0), 1 - abs(row - 1), np.maximum(1 - row, 0)])
        numbers = " ".join(map(repr, shares.T.ravel().tolist()))
        lines.append(f"1 v{number} {1000 * (number + 1)} A G {numbers}\n")
    (folder / "d.gen").write_text("".join(lines))
    rows = [("ID_1", "ID_2"), (0, 0), *zip(families, ids, strict=True)]
    (folder / "d.sample").write_text("".join(f"{family} {name}\n" for family, name in rows))
    return {"bfile": None, "gen": folder / "d.gen", "sample": folder / "d.sample"}


def as_dosages(study):
    numbers = range(study.calls.shape[1])
    return write_gen(study.folder, study.calls, *([f"{c}{i}" for i in numbers] for c in "fs"))


def test_dosages_match_r(tmp_path):
    study = Study.random(tmp_path, variants=4)
    study.columns["age"][[3, 64]] = np.nan
    study.write()
    certainty = np.random.default_rng(5).uniform(0.6, 1, study.calls.shape)
    study.calls = study.calls * certainty + (1 - certainty)
    # Poor imputation leaves dosages that hardly vary, and so coefficients in the hundreds.
    study.calls[0] = 1.4 + study.calls[0] / 300
    study.calls = study.calls.astype(np.float32).astype(np.float64)
    for case, expected in fit_in_r(study, [(model, "diet") for model in TRAITS]).items():
        ours = study.scan(*case, robust=True, stratified=True, **as_dosages(study)).variants
        assert abs(ours["Beta_Marginal"][0]) > 40
        assert_tables_agree(ours, expected, TOLERANCE[case[0]])


@pytest.mark.parametrize("model", TRAITS)
def test_whole_dosages_give_the_results_of_calls(tmp_path, model):
    study = Study.random(tmp_path, variants=30)
    study.calls[2, study.columns["smoker"] == 1] = 2
    study.calls[3] = np.minimum(study.calls[3], 1)
    study.calls[4] = 1
    study.calls[5] = np.nan
    from_calls = study.write().scan(model, maf=0, robust=True)
    # One fraction sends the whole file down the path for dosages.
    study.calls[29, 0] = 0.5
    from_dosages = study.scan(model, maf=0, robust=True, **as_dosages(study))
    assert from_calls.run["status"]["ok"] == 27
    pd.testing.assert_frame_equal(from_dosages.variants[:29], from_calls.variants[:29], rtol=1e-5)
    assert from_dosages.variants["AF"][29] != from_calls.variants["AF"][29]


@pytest.mark.parametrize(
    ("program", "table", "options"),
    [
        ("palinear", "height.txt", {"pheno_name": "height"}),
        ("palinear", "height.txt", {"pheno_name": "height", "robust": True}),
        ("palogist", "logist_data.txt", {"pheno_name": "chd"}),
        ("palogist", "logist_data.txt", {"pheno_name": "chd", "robust": True}),
        ("pacoxph", "coxph_data.txt", {"pheno_name": "chd", "time": "fupt_chd"}),
    ],
)
def test_probabel_examples(tmp_path, program, table, options):
    for name in (table, "gtdata/test.mldose"):
        with gzip.open(needs(f"{EXAMPLES / name}.gz")) as packed:
            (tmp_path / Path(name).name).write_bytes(packed.read())
    # Dosages are read in single precision. These vary so little that the rounding moves the fifth
    # digit of an estimate, so ProbABEL gets the rounded ones too.
    mach = pd.read_csv(tmp_path / "test.mldose", sep=" ", header=None)
    mach.iloc[:, 2:] = mach.iloc[:, 2:].astype(np.float32).astype(np.float64)
    mach.to_csv(tmp_path / "test.mldose", sep=" ", header=False, index=False, na_rep="NaN")
    robust = "robust" in options
    inputs = ["-p", table, "-d", "test.mldose", "-i", EXAMPLES / "gtdata/test.mlinfo"]
    run_peer(program, *inputs, "--interaction=1", *["--robust"] * robust, "-o", "p", cwd=tmp_path)
    theirs = pd.read_csv(tmp_path / "p_add.out.txt", sep=" ")

    dosages = mach.iloc[:, 2:].to_numpy().T
    ids = mach[0].str.partition("->")[2].tolist()
    options = options | write_gen(tmp_path, dosages, ["0"] * len(ids), ids)
    path = tmp_path / table
    ours = gxe(pheno=path, covar=path, exposure="sex", maf=0, **options).variants

    assert ours["N_Samples"].tolist() == theirs["n"].tolist()
    spreads = ["SE_Beta_G", "SE_Beta_G-sex", "Cov_Beta_G_G-sex"]
    se, se_product, covariance = ("robust_" * robust + name for name in spreads)
    found = ours[["Beta_G", se, "Beta_G-sex", se_product, covariance]].to_numpy()
    expected = theirs.filter(regex="beta_SNP|cov_SNP").to_numpy()
    assert expected.shape == (5, 4 if program == "pacoxph" else 5)
    assert np.allclose(found[:, : expected.shape[1]], expected, rtol=1e-5)
