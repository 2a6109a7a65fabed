"""Pooling the pairs files of `scan --pairs`."""

import shutil

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from gpu_epistasis import InputError, scan
from gpu_epistasis.analyses.meta.meta import meta
from tests.analyses.meta.studies import warned
from tests.support import cli, random_calls, read_result, run_peer, write_fileset

PAIRS = [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (1, 4)]
LISTED = pd.DataFrame([(f"v{a}", f"v{b}") for a, b in [*PAIRS, (0, 9)]], columns=["SNP1", "SNP2"])
# Per cohort: its order of the variants, those whose other allele it counts, and its two letters.
LAYOUTS = [
    ([0, 1, 2, 3, 4], [], "AG"),
    ([4, 3, 2, 1, 0], [1, 2], "AG"),
    ([2, 0, 4, 1, 3], [4], "TC"),
]
METAFOR = """
fits <- read.delim("fits.tsv")
pools <- sapply(split(fits, fits$pair), function(d) {
  m <- metafor::rma(d$beta, sei = d$se, method = "EE")
  c(BETA = m$beta[1], SE = m$se, STAT = m$QM, P = m$pval, P_Value_Heterogeneity = m$QEp,
    Q_Heterogeneity = m$QE, I2_Heterogeneity = m$I2 / 100)
})
write.table(t(pools), "metafor.tsv", sep = "\t", row.names = FALSE, quote = FALSE)
"""


@pytest.fixture(scope="module")
def cohorts(tmp_path_factory):
    """The folder of three scanned cohorts c0, c1 and c2, and their data in one orientation."""
    folder = tmp_path_factory.mktemp("cohorts")
    data = []
    for k, (order, swaps, letters) in enumerate(LAYOUTS):
        rng = np.random.default_rng(k)
        calls = random_calls(rng, 5, 400, frequencies=(0.25, 0.35))
        trait = 0.3 * calls[1] * calls[2] + 0.2 * calls[0] + rng.normal(size=400)
        data.append((calls, trait))
        write_fileset(
            folder / f"c{k}",
            np.array([2 - calls[v] if v in swaps else calls[v] for v in order]),
            trait,
            sid=[f"v{v}" for v in order],
            bp_position=[1000 * (v + 1) for v in order],
            allele_1=[letters[v in swaps] for v in order],
            allele_2=[letters[v not in swaps] for v in order],
        )
        scan(bfile=folder / f"c{k}", pairs=LISTED, out=folder / f"c{k}", threads=1)
    return folder, data


def test_pairs_match_metafor_on_aligned_genotypes(cohorts, tmp_path):
    folder, data = cohorts
    fits = []
    for calls, trait in data:
        for pair, (a, b) in enumerate(PAIRS):
            design = sm.add_constant(np.column_stack([calls[a], calls[b], calls[a] * calls[b]]))
            fit = sm.OLS(trait, design).fit()
            fits.append({"pair": pair, "beta": fit.params[3], "se": fit.bse[3]})
    pd.DataFrame(fits).to_csv(tmp_path / "fits.tsv", sep="\t", index=False)
    (tmp_path / "pool.R").write_text(METAFOR)
    run_peer("Rscript", "pool.R", cwd=tmp_path)
    expected = read_result(tmp_path / "metafor.tsv")

    done = cli("meta", *sorted(folder.glob("c?.pairs.tsv")), "--out", tmp_path / "out")
    assert "bias" not in done.stderr
    written = read_result(tmp_path / "out.meta.tsv")
    assert written["P"][:-1].is_monotonic_increasing
    assert list(written.iloc[-1][["SNP2", "STATUS"]]) == ["v9", "no_usable_study"]
    ours = written.set_index(["SNP1", "SNP2"]).loc[[(f"v{a}", f"v{b}") for a, b in PAIRS]]
    # The cohorts' files hold seven digits, and a small pooled BETA is a difference of theirs.
    np.testing.assert_allclose(ours[expected.columns], expected, rtol=5e-5)
    frequencies = np.mean([calls.mean(axis=1) / 2 for calls, _ in data], axis=0)
    np.testing.assert_allclose(ours[["EAF1", "EAF2"]], frequencies[np.array(PAIRS)], rtol=1e-6)
    constant = ours[["EA1", "EA2", "OA1", "N", "N_Studies", "FLAGS"]].drop_duplicates()
    assert constant.to_numpy().tolist() == [["A", "A", "G", 1200, 3, "none"]]


@pytest.mark.parametrize(
    "options",
    [
        {"screen_p": 0.9, "format": "parquet"},
        {"pairs": LISTED, "report_p": 0.5, "format": "tsv.gz"},
        {"pairs": LISTED, "top": 3, "format": "tsv"},
    ],
)
def test_selected_files_are_warned_of(cohorts, tmp_path, options):
    folder, _ = cohorts
    scan(bfile=folder / "c1", out=tmp_path / "x", threads=1, **options)
    selected = tmp_path / f"x.pairs.{options['format']}"
    result = meta([folder / "c0.pairs.tsv", selected])
    (warning,) = warned(result, "biases the pool")
    assert warning.startswith(str(selected))
    assert [study["selected"] for study in result.run["studies"]] == [False, True]


def test_without_a_record_the_screen_shows_in_the_table(cohorts, tmp_path):
    folder, _ = cohorts
    screened = scan(bfile=folder / "c1", screen_p=0.9, threads=1).pairs
    result = meta([shutil.copy(folder / "c0.pairs.tsv", tmp_path), screened])
    assert [study["selected"] for study in result.run["studies"]] == [None, True]
    assert warned(result, "c0.pairs.tsv has no scan's run record")


def test_a_pair_listed_in_both_orders_is_a_duplicate(cohorts):
    first, second = (read_result(cohorts[0] / f"c{k}.pairs.tsv")[:-1] for k in (0, 1))
    other_way = second[:1].rename(columns=lambda name: name.translate(str.maketrans("12", "21")))
    second.loc[1, "OA2"] = "CT"
    result = meta([first, pd.concat([second, other_way])])
    assert list(result.dropped["REASON"]) == ["duplicate", "allele_mismatch", "duplicate"]
    assert sorted(result.pooled["N_Studies"]) == [1, 1, 2, 2, 2, 2]


def test_pairs_of_other_models_or_without_fits_are_refused(cohorts, tmp_path):
    folder, data = cohorts
    first = folder / "c0.pairs.tsv"
    calls, trait = data[1]
    binary = write_fileset(tmp_path / "b", calls, 1 + (trait > 0))
    scan(bfile=binary, pairs=LISTED, out=binary, threads=1)
    with pytest.raises(InputError, match=r"their model.*'linear'.*'logistic'"):
        meta([first, tmp_path / "b.pairs.tsv"])
    scan(bfile=folder / "c1", pairs=LISTED, transform="rank-normal", out=tmp_path / "r", threads=1)
    with pytest.raises(InputError, match=r"their model.*'linear'.*'linear, rank-normal'"):
        meta([first, tmp_path / "r.pairs.tsv"])
    scan(bfile=folder / "c1", screen_p=0.9, no_refit=True, out=tmp_path / "n", threads=1)
    with pytest.raises(InputError, match="no pair has a BETA"):
        meta([first, tmp_path / "n.pairs.tsv"])
    with pytest.raises(InputError, match="--genomic-control does not apply to pairs files"):
        meta([first, folder / "c1.pairs.tsv"], genomic_control=True)
