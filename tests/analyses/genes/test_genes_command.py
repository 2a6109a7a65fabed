import itertools
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from gpu_epistasis.analyses.genes import pairing, report
from gpu_epistasis.analyses.genes.from_arrays import genes_from_arrays
from gpu_epistasis.analyses.genes.study import genes
from gpu_epistasis.stats.similarity_features import (
    GeneMarkers,
    Markers,
    gene_features,
    genotype_patterns,
    working_bytes,
)
from tests.support import cli, random_calls, read_result, run_peer, write_fileset

rng = np.random.default_rng(2)
CALLS = random_calls(rng, 20, 200, missing=0.02)
CALLS[9] = np.arange(200) == 0
TRAIT = np.nan_to_num((CALLS[0] - 1) * (CALLS[4] - 1)) * 1.5 + rng.standard_normal(200)
# Variant v is at 1000 (v + 1).
RANGES = "1 1000 3000 A\n1 5000 6000 B\n1 6000 8000 C\n1 10000 10000 RARE\nchr1 12000 16000 D\n"
ROWS = {"A": [0, 1, 2], "B": [4, 5], "C": [5, 6, 7], "D": [11, 12, 13, 14, 15]}
TESTS = ["JOINT", "INT", "1_GIVEN_2", "2_GIVEN_1"]


@pytest.fixture
def run(tmp_path):
    prefix = write_fileset(tmp_path / "data", CALLS, TRAIT)

    def command(listing=RANGES, *more, name="genes.txt", status=0):
        (tmp_path / name).write_text(listing)
        arguments = ["--bfile", prefix, "--genes", tmp_path / name, "--out", tmp_path / "out"]
        return cli("genes", *arguments, *more, status=status).output

    return command


def table(tmp_path, name="genes"):
    return read_result(tmp_path / f"out.{name}.tsv")


def test_every_pair_and_what_is_reported(run, tmp_path):
    output = run()
    pairs = table(tmp_path)
    assert list(pairs) == [
        "GENE1",
        "GENE2",
        "NSNP1",
        "NSNP2",
        "N",
        *(f"P_{test}" for test in TESTS),
        "TAU1",
        "TAU2",
        "SIGMA2",
        *(f"LOG10P_{test}" for test in TESTS),
        "STATUS",
    ]
    assert list(zip(pairs["GENE1"], pairs["GENE2"], strict=True)) == [
        *itertools.combinations(ROWS, 2)
    ]
    assert pairs["STATUS"].tolist() == ["ok", "ok", "ok", "overlap", "ok", "ok"]
    for row in pairs.index[pairs["STATUS"] == "ok"]:
        two = {name: CALLS[ROWS[name]].T for name in pairs.loc[row, ["GENE1", "GENE2"]]}
        alone = genes_from_arrays(trait=TRAIT, genes=two).pairs.iloc[0]
        pd.testing.assert_series_equal(pairs.loc[row], alone, check_names=False, rtol=1e-5, atol=0)
    assert "1 genes have no marker and are not tested: 'RARE'" in output
    assert "1 pairs share a marker and are not tested: 'B x C'" in output
    assert output.split("P_2_GIVEN_1\n")[1].split()[:2] == ["A", "B"]
    info = table(tmp_path, "gene_info").set_index("GENE")
    assert info.loc["RARE", ["NSNP", "N_FILTERED", "STATUS"]].tolist() == [0, 1, "empty_gene"]
    record = json.loads((tmp_path / "out.run.json").read_text())
    assert (record["status"], record["bonferroni"]) == ({"ok": 5, "overlap": 1}, 0.01)
    assert str(tmp_path / "genes.txt") in record["inputs"]


@pytest.mark.parametrize("flank", [0, 0.999, 1, 2.5])
def test_ranges_select_what_plink_selects(run, tmp_path, flank):
    ranges = RANGES + "1 19000 19500 A\n2 1 90000 ELSEWHERE\n"
    run(ranges, "--flank", flank)
    expected = table(tmp_path).set_index(["GENE1", "GENE2"]).dropna()
    sets = ["--make-set", "genes.txt", "--make-set-border", flank, "--write-set"]
    run_peer("plink1.9", "--bfile", "data", "--allow-no-sex", *sets, cwd=tmp_path)
    (tmp_path / "pairs").write_text("".join(f"{a} {b}\n" for a, b in expected.index))
    run((tmp_path / "plink.set").read_text(), "--gene-pairs", tmp_path / "pairs")
    pd.testing.assert_frame_equal(table(tmp_path).set_index(["GENE1", "GENE2"]), expected)


def test_a_bed_file_counts_from_zero(run, tmp_path):
    run("chr1\t999\t3000\tA\t0\t+\nchr1\t5000\t7999\tB\t0\t-\n", name="genes.bed")
    assert table(tmp_path).loc[0, ["NSNP1", "NSNP2"]].tolist() == [3, 2]


def test_unknown_and_filtered_members_of_sets(run, tmp_path):
    output = run("[red]A v0 v1 v1 v9 rs7 END B v4 END")
    assert "1 ids are not in the genotypes: 'rs7' (the first in '[red]A')" in output
    assert table(tmp_path, "gene_info").iloc[0, :4].tolist() == ["[red]A", 2, 1, 1]


def test_listed_pairs_keep_their_order_and_say_why_not(run, tmp_path):
    (tmp_path / "pairs").write_text("D A\nA RARE\nA D\nNOPE RARE\nC B\nA A\nA B\n")
    assert "1 genes are unknown: 'NOPE'" in run(RANGES, "--gene-pairs", tmp_path / "pairs")
    pairs = table(tmp_path)
    assert (pairs["GENE1"] + " " + pairs["GENE2"] + " " + pairs["STATUS"]).tolist() == [
        "D A ok",
        "A RARE empty_gene",
        "NOPE RARE unknown_gene",
        "C B overlap",
        "A A overlap",
        "A B ok",
    ]
    assert pairs["NSNP1"].isna().tolist() == [False, False, True, False, False, False]


def test_threads_and_windows_change_no_byte(run, tmp_path, monkeypatch):
    many = "".join(f"1 {1000 * v} {1000 * (v + v % 3)} G{v}\n" for v in range(1, 20, 2))
    options = ["--comparators", "--permutations", 20]
    run(many, *options, "--threads", 1)
    expected = (tmp_path / "out.genes.tsv").read_bytes()
    monkeypatch.setattr(pairing, "WINDOW", 7)
    monkeypatch.setattr(report, "WINDOW", 4)
    run(many, *options, "--threads", 3)
    assert (tmp_path / "out.genes.tsv").read_bytes() == expected
    assert expected.count(b"\n") == 1 + 45


def test_python_gives_the_files_table_and_reports_progress(run, tmp_path):
    run()
    seen = []
    result = genes(bfile=tmp_path / "data", genes=tmp_path / "genes.txt", progress=seen.append)
    pd.testing.assert_frame_equal(result.pairs, table(tmp_path), rtol=1e-5, atol=0)
    assert (seen[-1].done, seen[-1].total) == (6, 6)


@pytest.mark.parametrize(
    ("listing", "more", "message"),
    [
        ("A v0 END B v1 END", ["--flank", 5], "--flank does not apply to a set file"),
        ("A rs1 END B rs2 END", [], "none of its variant ids"),
        ("7 1 5 A\n7 8 9 B\n", [], "no gene is on a chromosome"),
        ("1 1 5 A\n1 8 9000 B\n", [], "a pair needs two"),
        ("1 1 5000 .\n1 6000 9000 .\n", [], "a range has no name"),
        (RANGES, ["--permutations", 5], "without --comparators"),
        (RANGES, ["--trait", "binary"], "is for quantitative traits"),
        (RANGES, ["--memory", "20M"], "Raise --memory"),
    ],
)
def test_bad_input_keeps_earlier_results(run, tmp_path, listing, more, message):
    (tmp_path / "out.genes.tsv").write_text("earlier")
    assert message in run(listing, *more, status=2)
    assert (tmp_path / "out.genes.tsv").read_text() == "earlier"


@pytest.mark.parametrize("more", [[], ["--trait", "quantitative"]])
def test_a_binary_trait_is_refused(run, tmp_path, more):
    write_fileset(tmp_path / "data", CALLS, 1 + (TRAIT > 0))
    assert "is for quantitative traits" in run(RANGES, *more, status=2)


def test_a_large_gene_is_never_held_whole():
    samples = 1000
    markers = 3000
    block = 50
    counts = random_calls(np.random.default_rng(0), block, samples)

    def blocks():
        for k in range(markers // block):
            yield Markers(np.roll(counts, k, axis=1), np.ones(block, int))

    gene = GeneMarkers(blocks, np.ones(markers, int), samples)
    tracemalloc.start()
    features = gene_features(gene, genotype_patterns(gene), "typical", 4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert features.rank == 4
    assert peak < min(8 * samples**2, working_bytes(markers, samples, 4))
