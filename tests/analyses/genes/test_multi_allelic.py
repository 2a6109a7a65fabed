"""Sites with several ALT alleles, read from genotype files."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

from gpu_epistasis.analyses.genes.from_arrays import genes_from_arrays
from gpu_epistasis.analyses.genes.study import genes
from tests.reference import similarity_regression as dense
from tests.support import absent, run_peer

SAMPLES = 100
rng = np.random.default_rng(5)
A = dense.random_gene(rng, SAMPLES, [2, 4, 2], missing=0.03)
B = np.zeros((SAMPLES, 4, 2), int)
B[:, 0] = dense.random_gene(rng, SAMPLES, [2])[:, 0]
B[:2, 0, 0] = 2  # a rare allele beside a common one
B[10:22, 1, 1] = np.arange(12) % 3 + 1  # three alleles of 2%, which make 6% together
B[30:34, 2, 0] = [1, 1, 2, 2]  # rare even together
B[:, 3] = 1
B[40:42, 3, 0] = [0, 2]  # nearly all of one ALT
TRAIT = (A[:, 1, 0] == 3) + (B[:, 0] == 2).any(axis=1) + rng.standard_normal(SAMPLES)
RANGES = "1 100 300 A\n1 400 700 B\n"


@pytest.fixture
def run(tmp_path):
    if not find_spec("cyvcf2"):
        absent("cyvcf2", "run pip install '.[formats]'")
    ids = [f"s{i}" for i in range(SAMPLES)]
    lines = [
        "##fileformat=VCFv4.2",
        "##contig=<ID=1>",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t" + "\t".join(ids),
    ]
    for k, marker in enumerate(np.hstack([A, B]).transpose(1, 0, 2), 1):
        calls = "\t".join(f"{a}/{b}".replace("-1", ".") for a, b in marker)
        lines.append(
            f"1\t{100 * k}\trs{k}\tA\t{','.join('CGT'[: marker.max()])}\t.\t.\t.\tGT\t{calls}"
        )
    (tmp_path / "data.vcf").write_text("\n".join(lines) + "\n")

    def analysed(listing=RANGES, **options):
        (tmp_path / "genes").write_text(listing)
        source = {} if "pfile" in options else {"vcf": tmp_path / "data.vcf"}
        pheno = pd.DataFrame({"IID": ids, "Y": TRAIT})
        return genes(pheno=pheno, genes=tmp_path / "genes", **source, **options)

    return analysed


def assert_is_dense(result, first, second, similarity="typical", kernel="centred"):
    matrices = (dense.similarity_matrix(gene, similarity) for gene in (first, second))
    expected = dense.all_tests(*matrices, TRAIT, np.empty((SAMPLES, 0)), kernel)
    row = result.pairs.iloc[0]
    assert row[["NSNP1", "NSNP2"]].tolist() == [first.shape[1], second.shape[1]]
    assert row[list(expected)].tolist() == pytest.approx(list(expected.values()), rel=1e-6)


@pytest.mark.parametrize(("similarity", "kernel"), [("typical", "raw"), ("average", "centred")])
def test_maf_judges_a_whole_site_and_keeps_its_rare_alleles(run, similarity, kernel):
    options = {"maf": 0.06, "similarity": similarity, "interaction_kernel": kernel}
    result = run(**options)
    assert_is_dense(result, A, B[:, :2], similarity, kernel)
    assert result.gene_info["N_FILTERED"].tolist() == [0, 2]
    assert result.run["removed"]["markers"]["--maf, on whole sites"] == 2
    from_arrays = genes_from_arrays(trait=TRAIT, genes={"A": A, "B": B}, **options)
    pd.testing.assert_frame_equal(from_arrays.pairs, result.pairs, rtol=1e-9)


def test_a_site_goes_when_a_filter_takes_one_of_its_alleles(run):
    assert_is_dense(run(exclude=pd.DataFrame({"ID": ["rs2:G"]})), A[:, [0, 2]], B)


def test_a_set_names_a_site_by_its_own_id_or_an_alleles(run):
    result = run("A rs1 rs2 rs3 END B rs4:G rs5:C rs5:T rs6 rs7 END")
    pd.testing.assert_frame_equal(result.pairs, run().pairs)
    assert not result.run["warnings"]
    assert run("A rs1 rs2:C END B rs2:G rs4 END").pairs["STATUS"].tolist() == ["overlap"]


def test_plink_2_files_give_the_same(run, tmp_path):
    if not find_spec("pgenlib"):
        absent("pgenlib", "run pip install '.[formats]'")
    run_peer("plink2", "--vcf", "data.vcf", "--make-pgen", "--out", "data", cwd=tmp_path)
    pd.testing.assert_frame_equal(run(pfile=tmp_path / "data").pairs, run().pairs)
