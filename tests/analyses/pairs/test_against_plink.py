"""PLINK 1.9 as a black box. Its STAT is compared, since its tail P-values are approximate."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_epistasis
from tests.support import run_peer

KEYS = ["SNP1", "SNP2"]


def read_plink(path):
    return pd.read_csv(path, sep=r"\s+", dtype=dict.fromkeys((*KEYS, "SNP", "BEST_SNP"), str))


def plink(prefix, out, *arguments):
    common = (
        "--allow-no-sex",
        "--nonfounders",
        "--keep-allele-order",
        "--threads",
        1,
        "--memory",
        2000,
        "--maf",
        0.05,
    )
    return run_peer("plink1.9", "--bfile", prefix, "--out", out, *common, *arguments)


def assert_same(ours, theirs, level, rtol, iterated=False):
    """The same pairs, but for those that PLINK's rounding could put on either side of the level."""
    both = ours.merge(
        theirs.dropna(subset="STAT"), on=KEYS, how="outer", suffixes=("", "_PLINK"), indicator="IN"
    )
    shared = both[both["IN"] == "both"]
    single = both[both["IN"] != "both"]
    assert len(shared) > 20
    if iterated:
        # PLINK's fit can stop short of a boundary optimum, which only overstates a deviance.
        short = shared["STAT_PLINK"] > shared["STAT"] * (1 + rtol) + 1e-6
        assert short.mean() < 0.001
        shared = shared[~short]
    np.testing.assert_allclose(shared["STAT"], shared["STAT_PLINK"], rtol=rtol, atol=1e-6)
    np.testing.assert_allclose(single["STAT"].fillna(single["STAT_PLINK"]), level, rtol=1e-3)


def split_at_median(prefix, path, column=5, table=None):
    rows = pd.read_csv(
        table or f"{prefix}.fam",
        sep=r"\s+",
        header=None,
        skiprows=int(bool(table)),
        dtype={0: str, 1: str},
    )
    rows = rows[rows[column].notna() & (rows[column] != -9)]
    rows["split"] = 1 + (rows[column] > rows[column].median())
    rows[[0, 1, "split"]].to_csv(path, sep=" ", header=False, index=False)
    return ("--pheno", path, "--keep", path)


@pytest.fixture(params=["simulated", "mouse", "eur_subset"])
def study(request, tmp_path):
    """A prefix, our options and PLINK's. PLINK drops variants with a negative position."""
    if request.param == "simulated":
        return request.getfixturevalue("binary").prefix, {}, ()
    prefix = request.getfixturevalue(request.param)
    bim = pd.read_csv(f"{prefix}.bim", sep=r"\s+", header=None)
    ids = bim.loc[bim[3] > 0, 1]
    ids[:: len(ids) // (450 if request.param == "mouse" else 650)].to_csv(
        tmp_path / "ids", header=False, index=False
    )
    ours = {"extract": tmp_path / "ids"}
    table = None
    if request.param == "eur_subset":
        table = f"{prefix}.pheno.covars"
        ours |= {"pheno": table, "pheno_name": "PHENO"}
    split = split_at_median(prefix, tmp_path / "split", 2 if table else 5, table)
    return prefix, ours, ("--extract", tmp_path / "ids", *split)


SCREENS = {
    "allelic": (["no-ueki"], {}, 6e-4),  # PLINK prints four digits here
    "ueki": ([], {"screen": "ueki"}, 1e-5),
    "boost": (["boost"], {"screen": "boost"}, 1e-3),
    "joint-effects": (["joint-effects"], {"screen": "joint-effects"}, 1e-5),
    "case-only": (["no-ueki", "case-only"], {"case_only": True}, 6e-4),
    "ueki-case-only": (["case-only"], {"screen": "ueki", "case_only": True}, 1e-5),
    "joint-effects-case-only": (
        ["joint-effects", "case-only"],
        {"screen": "joint-effects", "case_only": True},
        1e-5,
    ),
}


@pytest.mark.parametrize("name", SCREENS)
def test_fast_epistasis(name, study, tmp_path):
    prefix, ours, theirs = study
    modifiers, options, rtol = SCREENS[name]
    suffix = ".epi.co" if "case-only" in name else ".epi.cc"
    if "case-only" in name and theirs:
        # PLINK wants the whole .bim sorted here.
        plink(prefix, tmp_path / "sorted", *theirs, "--make-bed")
        prefix = tmp_path / "sorted"
        ours = {}
        theirs = ()
    log = plink(prefix, tmp_path / "plink", *theirs, "--fast-epistasis", *modifiers, "--epi1", 0.01)
    result = gpu_epistasis.scan(
        bfile=prefix,
        out=tmp_path / "ours",
        screen_p=0.01,
        no_refit=True,
        no_checks=True,
        format="plink",
        summary=True,
        **ours,
        **options,
    )
    own, peer = (read_plink(tmp_path / f"{who}{suffix}") for who in ("ours", "plink"))
    assert list(own) == list(peer)
    assert_same(own, peer, stats.chi2.isf(0.01, 1), rtol, iterated=name == "boost")
    assert f"{result.run['pairs_tested']} valid tests performed" in log

    own, peer = (read_plink(tmp_path / f"{who}{suffix}.summary") for who in ("ours", "plink"))
    assert list(own) == list(peer)
    both = own.merge(peer[peer["N_TOT"] > 0], on="SNP", how="right", suffixes=("", "_PLINK"))
    np.testing.assert_array_equal(both["N_TOT"], both["N_TOT_PLINK"])
    if name != "boost":  # PLINK's summary mixes its two statistics; ours keeps to the screen's
        np.testing.assert_array_equal(both["N_SIG"], both["N_SIG_PLINK"])
        np.testing.assert_allclose(both["BEST_CHISQ"], both["BEST_CHISQ_PLINK"], rtol=6e-4)


@pytest.mark.parametrize(
    ("kind", "suffix", "effect"),
    [("binary", ".epi.cc", "OR_INT"), ("quantitative", ".epi.qt", "BETA_INT")],
)
def test_regression_in_plink_s_layout(kind, suffix, effect, request, tmp_path):
    prefix = request.getfixturevalue(kind).prefix
    plink(prefix, tmp_path / "plink", "--chr", "1-5", "--epistasis", "--epi1", 1)
    gpu_epistasis.scan(
        bfile=prefix, chr="1-5", out=tmp_path / "ours", screen="glm", screen_p=1, format="plink"
    )
    own, peer = (read_plink(tmp_path / f"{who}{suffix}") for who in ("ours", "plink"))
    assert list(own) == list(peer)
    both = own.merge(peer, on=KEYS, suffixes=("", "_PLINK"))
    assert len(both) > 0.99 * len(own) > 5000
    # PLINK's logistic fits are float32, and stop early where the counts are sparse.
    close = np.isclose(
        both[[effect, "STAT"]], both[[f"{effect}_PLINK", "STAT_PLINK"]], rtol=2e-3, atol=1e-4
    )
    assert close.all(axis=1).mean() >= (0.99 if kind == "binary" else 1)


@pytest.mark.parametrize(
    "flags", [("--geno", 0.02), ("--mind", 0.025), ("--hwe", 0.2), ("--maf", 0.2)]
)
def test_filters_keep_what_plink_keeps(flags, quantitative, tmp_path):
    prefix = quantitative.prefix
    flag, value = flags
    run_peer(
        "plink1.9",
        "--bfile",
        prefix,
        "--allow-no-sex",
        "--memory",
        2000,
        flag,
        value,
        "--make-bed",
        "--out",
        tmp_path / "p",
    )
    result = gpu_epistasis.scan(bfile=prefix, summary=True, **{"maf": 0, flag[2:]: value})
    kept = [line.split()[1] for line in (tmp_path / "p.bim").read_text().splitlines()]
    assert result.summary["SNP"].tolist() == kept
    assert result.run["samples"] == len((tmp_path / "p.fam").read_text().splitlines())
    assert sum(group.get(flag, 0) for group in result.run["removed"].values()) > 10
