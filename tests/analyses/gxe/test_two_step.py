"""Strategies, corrections and --from, against the plain reference."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gpu_epistasis import InputError
from gpu_epistasis.analyses.gxe import linkage
from gpu_epistasis.analyses.gxe.scan import gxe
from gpu_epistasis.formats.genotypes.plink1 import Plink1
from gpu_epistasis.stats.two_step import effective_tests
from tests.analyses.gxe.studies import Study
from tests.reference import two_step as reference
from tests.support import cli, read_result, write_fileset

HALVING = [0.05 / 2**b for b in range(1, 8)]
STRATEGIES = [
    ({}, reference.significance_bins, HALVING),
    (
        {"b0": 2, "bins": 3, "alpha": 0.2},
        lambda p: reference.significance_bins(p, 2, 3),
        [0.1, 0.05, 0.025],
    ),
    (
        {"cutoffs": "0,1e-30,0.02,1"},
        lambda p: reference.significance_bins(p, cutoffs=[1e-30, 0.02, 2]),
        HALVING[:3],
    ),
    ({"strategy": "rank"}, reference.rank_bins, HALVING),
    ({"strategy": "rank", "b0": 1, "bins": 4}, lambda p: reference.rank_bins(p, 1, 4), HALVING[:4]),
    (
        {"strategy": "subset", "step1_p": 0.1},
        lambda p: reference.significance_bins(p, cutoffs=[0.1]),
        [0.05],
    ),
    ({"strategy": "one-step"}, lambda p: [list(range(len(p)))], [0.05]),
]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Variants in LD, some identical, on three chromosomes; the last has no interaction test."""
    study = Study.random(tmp_path_factory.mktemp("steps"), variants=121, samples=900, missing=0.01)
    calls = study.calls
    rng = np.random.default_rng(3)
    for variant in range(2, 120):
        shared = rng.random(900) < rng.choice([0, 0.9, 0.999, 1])
        calls[variant, shared] = calls[variant - 2, shared]
    calls[120, study.columns["smoker"] == 1] = 0
    study.columns["height"] += 3 * np.nan_to_num(calls[0]) * study.columns["smoker"]
    study.columns["age"][::9] = np.nan
    study.write(chromosome=["1"] * 50 + ["2"] * 40 + ["3"] * 31)
    study.scan("logistic", robust=True, out=study.folder / "all")
    return study


def assert_decisions(result, expected):
    found = result.twostep.set_index("SNPID")
    assert set(found.index) == {f"v{j}" for j in expected}
    for j, (number, threshold, significant) in expected.items():
        row = found.loc[f"v{j}"]
        assert (row["BIN"], row["SIGNIFICANT"]) == (number, "yes" if significant else "no")
        assert row["THRESHOLD"] == pytest.approx(threshold, rel=1e-6)
    sizes = found["BIN"].value_counts()
    assert result.bins["N_SNPS"].tolist() == [sizes.get(b, 0) for b in result.bins["BIN"]]


@pytest.mark.parametrize("correction", ["simplem", "bonferroni"])
@pytest.mark.parametrize(("options", "binning", "levels"), STRATEGIES)
def test_strategies_match_the_reference(study, options, binning, levels, correction):
    result = study.scan(correction=correction, **options)
    table = result.variants[:120]
    calls = study.calls[:, ~np.isnan(study.columns["age"])]
    count = len if correction == "bonferroni" else lambda some: reference.simplem(calls[some])
    bins = binning(table["P_Value_Main"].tolist())
    assert_decisions(result, reference.decide(bins, levels, table["P_Value_Score"], count))
    assert result.bins["M_EFF"].tolist() == [count(some) if some else 0 for some in bins]
    assert result.run["variants_with_tests"] == 120
    assert 0 < result.run["significant"] < result.run["variants_tested"]


def test_defaults(study):
    default = study.scan()
    one_step = study.scan(strategy="one-step")
    assert default.bins["M_EFF"].sum() < default.bins["N_SNPS"].sum()
    assert one_step.bins.iloc[0].tolist() == pytest.approx([1, 120, 120, 0.05 / 120], rel=1e-6)
    assert study.scan(simplem_c=0.8).bins["M_EFF"].sum() < default.bins["M_EFF"].sum()
    assert (
        " ".join(default.twostep)
        == "SNPID BIN P_STEP1 P_STEP2 THRESHOLD SIGNIFICANT CHR POS P_CHECKED VERDICT"
    )
    assert " ".join(default.bins) == "BIN N_SNPS M_EFF THRESHOLD"


@pytest.mark.parametrize(("exposure", "df"), [("smoker", 1), ("diet", 2)])
@pytest.mark.parametrize("step1", ["marginal", "exposure", "combined"])
def test_step_statistics(study, tmp_path, step1, exposure, df):
    choices = {"step1": step1, "robust": True, "correction": "bonferroni"}
    result = study.scan("logistic", exposure, out=tmp_path / "o", **choices)
    saved = gxe(from_=tmp_path / "o.gxe.tsv", **choices)
    decisions = [tests.twostep.loc[:, :"POS"] for tests in (saved, result)]
    pd.testing.assert_frame_equal(*decisions, rtol=1e-4, atol=0)
    table = result.twostep.merge(result.variants)
    # A Wald test of all terms is that of the interaction plus that of the main effect given it.
    main = stats.chi2.isf(table["robust_P_Value_Joint"], 1 + df)
    main -= stats.chi2.isf(table["robust_P_Value_Interaction"], df)
    assert np.allclose(stats.chi2.isf(table["robust_P_Value_Main"], 1), main, rtol=1e-5, atol=1e-5)
    both = stats.chi2.isf(table["P_Value_Main"], 1) + table["Chisq_Exposure"]
    expected = {
        "marginal": table["P_Value_Main"],
        "exposure": table["P_Value_Exposure"],
        "combined": stats.chi2.sf(both, 1 + df),
    }
    assert np.allclose(table["P_STEP1"], expected[step1], rtol=1e-5, atol=0)
    assert table["P_STEP2"].equals(table["P_Value_Score"])


@pytest.mark.parametrize("strategy", ["significance", "rank"])
def test_chromosomes_scanned_apart_give_the_whole_scan(study, tmp_path, strategy):
    study.scan("logistic", strategy=strategy, out=tmp_path / "whole")
    for chromosome in "123":
        study.scan("logistic", chr=chromosome, out=tmp_path / chromosome)
    parts = sorted(tmp_path.glob("?.gxe.tsv"))
    flags = [*study.flags("logistic"), "--strategy", strategy]
    cli("gxe", "--from", *parts, *flags, "--out", tmp_path / "joined")
    for name in ("twostep", "bins"):
        joined, whole = (tmp_path / f"{prefix}.{name}.tsv" for prefix in ("joined", "whole"))
        assert joined.read_text() == whole.read_text()
    record = json.loads((tmp_path / "joined.run.json").read_text())
    assert (record["exposure"]["name"], record["warnings"]) == ("smoker", [])


def test_from_takes_a_genotype_file_for_each_chromosome(study, tmp_path):
    files = []
    for number, rows in enumerate(np.split(np.arange(121), [50, 90]), 1):
        variants = {"sid": [f"v{row}" for row in rows], "bp_position": 1000 * (rows + 1)}
        variants["chromosome"] = [str(number)] * len(rows)
        files.append(write_fileset(tmp_path / str(number), study.calls[rows], **variants))
    options = study.options("logistic", bfile=files, robust=True)
    gxe(from_=study.folder / "all.gxe.tsv", out=tmp_path / "o", **options)
    assert (tmp_path / "o.twostep.tsv").read_text() == (
        study.folder / "all.twostep.tsv"
    ).read_text()


def test_from_can_take_over_the_prefix_of_its_scan(study, tmp_path):
    first = study.scan(out=tmp_path / "o").run
    for _ in range(2):
        again = gxe(from_=tmp_path / "o.gxe.tsv", strategy="one-step", out=tmp_path / "o").run
        assert again["exposure"] == first["exposure"]
        assert [scan["inputs"] for scan in again["scans"]] == [first["inputs"]]


def test_from_needs_only_the_tested_genotypes(study, tmp_path):
    saved = {"from_": study.folder / "all.gxe.tsv", "strategy": "subset", "robust": True}
    whole = gxe(**saved, **study.options("logistic"))
    rows = sorted((int(name[1:]) for name in whole.twostep["SNPID"]), reverse=True)
    properties = {
        "sid": [f"v{row}" for row in rows],
        "chromosome": [f"chr{1 + (row >= 50) + (row >= 90)}" for row in rows],
        "bp_position": [1000 * (row + 1) for row in rows],
        "allele_1": ["G"] * len(rows),
        "allele_2": ["A"] * len(rows),
    }
    few = write_fileset(tmp_path / "few", 2 - study.calls[rows], **properties)
    part = gxe(**saved, **study.options("logistic", bfile=few))
    pd.testing.assert_frame_equal(part.twostep, whole.twostep)
    assert not part.run["warnings"]
    assert "other samples" in gxe(**saved, bfile=few).run["warnings"][0]
    with pytest.raises(InputError, match="is not in the genotypes"):
        gxe(**saved, bfile=few, step1_p=0.9)


def rewritten(study, tmp_path, column, text):
    """As a table without the score test."""
    table = pd.read_csv(study.folder / "all.gxe.tsv", sep="\t", dtype=str, keep_default_na=False)
    table.loc[7, column] = text
    table = table.loc[:, :"STATUS"]
    table.to_csv(tmp_path / "edited.gxe.tsv", sep="\t", index=False)
    return tmp_path / "edited.gxe.tsv"


def test_from_keeps_p_values_beyond_floating_point(study, tmp_path):
    path = rewritten(study, tmp_path, "P_Value_Marginal", "2.5e-4000")
    result = gxe(from_=path, strategy="rank", b0=1, correction="bonferroni", out=tmp_path / "o")
    assert (tmp_path / "o.twostep.tsv").read_text().splitlines()[1].startswith("v7\t1\t2.5e-4000\t")
    assert "only with --robust" in result.run["warnings"][0]


@pytest.mark.parametrize("text", ["1.5", "-0.1", "small"])
def test_from_refuses_what_is_no_p_value(study, tmp_path, text):
    path = rewritten(study, tmp_path, "P_Value_Interaction", text)
    with pytest.raises(InputError, match="line 9, column 'P_Value_Interaction'"):
        gxe(from_=path, strategy="one-step")


def test_from_warns_of_dropped_rows(study, tmp_path):
    shutil.copy(study.folder / "all.run.json", tmp_path)
    lines = (study.folder / "all.gxe.tsv").read_text().splitlines(keepends=True)
    (tmp_path / "all.gxe.tsv").write_text("".join(lines[:40]))
    result = gxe(from_=tmp_path / "all.gxe.tsv", strategy="one-step", robust=True)
    assert "39 rows, but its scan wrote 121" in result.run["warnings"][0]


def test_from_refuses_files_that_do_not_belong_together(study, tmp_path):
    for name, case in {
        "a": ("linear", "smoker"),
        "b": ("cox", "smoker"),
        "c": ("linear", "sex"),
    }.items():
        study.scan(*case, chr=str(1 + "abc".index(name)), out=tmp_path / name)
    for names, options, message in [
        ("aa", {}, "also in an earlier"),
        ("ab", {}, "differ in their model"),
        ("ac", {}, "has the terms 'Beta_G-sex'"),
        ("a", {"step1": "combined"}, "cases and controls"),
    ]:
        with pytest.raises(InputError, match=message):
            gxe(
                from_=[tmp_path / f"{n}.gxe.tsv" for n in names], correction="bonferroni", **options
            )


def test_from_needs_the_sandwich_for_robust_wald_tests(study, tmp_path):
    table = study.scan().variants.loc[:, :"STATUS"]
    table.to_csv(tmp_path / "old.gxe.tsv", sep="\t", index=False, na_rep="NA")
    with pytest.raises(InputError, match="no sandwich tests"):
        gxe(from_=tmp_path / "old.gxe.tsv", robust=True, correction="bonferroni")


def test_a_scan_without_any_test_writes_empty_bins(study, tmp_path):
    result = study.scan(min_alleles=10_000, out=tmp_path / "o")
    assert result.run["status"] == {"sparse_stratum": 121}
    assert read_result(tmp_path / "o.twostep.tsv").empty
    assert read_result(tmp_path / "o.bins.tsv")["THRESHOLD"].isna().all()
    assert gxe(from_=tmp_path / "o.gxe.tsv", strategy="one-step").twostep.empty


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--strategy rank --cutoffs 0.1", "--cutoffs does not apply"),
        ("--strategy subset --b0 3", "--b0 does not apply"),
        ("--strategy one-step --simplem-c 0.9", "--simplem-c does not apply"),
        ("--step1-p 0.1", "--step1-p does not apply"),
        ("--cutoffs 0.1 --bins 3", "--bins does not apply"),
        ("--cutoffs 0.1,0.01", "rising P-values"),
        ("--cutoffs 0.1,x", "rising P-values"),
        ("--cutoffs nan", "rising P-values"),
        ("--from x", "simpleM needs the genotypes"),
        ("--from x --bfile y --maf 0.2", "--maf does not apply"),
        ("--from x --bfile y --correction bonferroni", "--bfile does not apply"),
    ],
)
def test_options_that_cannot_apply(tmp_path, flags, message):
    assert message in cli("gxe", *flags.split(), "--out", tmp_path / "o", status=2).stderr


@pytest.mark.parametrize("samples", [900, 200, 40])
def test_simplem_in_panels(study, monkeypatch, caplog, samples):
    monkeypatch.setattr(linkage, "_PANEL_BYTES", 8 * samples * 17)
    count = linkage.SimpleM(Plink1(study.folder / "data"), np.arange(samples), 0.995)
    calls = study.calls[:120, :samples]
    assert count(np.arange(120)) == reference.simplem(calls)
    assert ("too lenient" in caplog.text) == (samples < 240)
    monkeypatch.setattr(linkage, "LARGEST_MATRIX", 50)
    assert count(np.arange(120)) == sum(map(reference.simplem, np.split(calls, 3)))
    assert caplog.text.count("too lenient") == (samples < 240)


def test_simplem_needs_to_exceed_the_share():
    assert effective_tests(np.eye(200), 0.995) == 200
    assert effective_tests(np.eye(201), 0.995) == 200
    assert effective_tests(np.eye(9), 1.0) == 9
    assert effective_tests(np.ones((9, 9)), 0.995) == 1
