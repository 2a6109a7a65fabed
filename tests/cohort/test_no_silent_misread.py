"""Ordinary inputs that could change a result without a word: each is read right, or named."""

import json
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf

import gpu_epistasis as ge
from gpu_epistasis import InputError
from gpu_epistasis.cohort.cohort import load_cohort, load_genotypes
from gpu_epistasis.cohort.options import CohortOptions, GenotypeOptions
from tests.support import cli, random_calls, read_result, write_fileset, write_sample_table

N = 60
IDS = [f"s{i}" for i in range(N)]
RNG = np.random.default_rng(1)
CALLS = random_calls(RNG, 8, N, frequencies=(0.3, 0.7))
Y = RNG.standard_normal(N).round(3)
X = RNG.normal(12, 4, N).round(2)


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_fileset("d", CALLS, Y)


def write(name, text):
    with open(name, "w") as file:  # noqa: PTH123
        file.write(text)
    return name


def table(name, header, *columns, mark=" "):
    rows = zip(IDS, *columns, strict=True)
    return write(name, "".join(mark.join(map(str, row)) + "\n" for row in [[header], *rows]))


def load(**options):
    return load_cohort(CohortOptions(bfile="d", **options), 1)


def warnings(caplog):
    return " ".join(r.getMessage() for r in caplog.records if r.levelname == "WARNING")


def record(prefix="o"):
    with open(f"{prefix}.run.json") as file:  # noqa: PTH123
        return json.load(file)


def test_repeated_lists_add_up_and_a_repeated_value_is_named():
    write_sample_table("c", age=X, sex=np.arange(N) % 2, other=Y**2)
    lists = {"a": "s1\ns2", "b": "s3", "e": "v0", "f": "v1", "p": "v2 v3", "q": "v4 v5\nv3 v2"}
    for name, text in lists.items():
        write(name, text)
    flags = (
        "--remove a --remove b --exclude e --exclude f --pairs p --pairs q --covar c "
        "--covar-name age --covar-name sex --maf 0.4 --maf 0.01 --seed 1 --seed 1"
    )
    printed = cli("scan", "--bfile", "d", *flags.split(), "--out", "o").output
    run = record()
    assert (run["samples"], run["variants"], run["covariates"]) == (N - 3, 6, ["age", "sex"])
    assert run["pairs_tested"] == 2 and run["options"]["maf"] == 0.01
    (warning,) = [text for text in run["warnings"] if "more than once" in text]
    assert "--maf" in warning and "'0.4' is left out" in warning and printed.count(warning) == 1
    again = ge.scan(**{k: v for k, v in run["options"].items() if k != "out"})
    np.testing.assert_allclose(again.pairs["P"], read_result("o.pairs.tsv")["P"])


@pytest.mark.parametrize("names", ["MAT MAP", "PAT MAT", "SID age"])
def test_reserved_names_are_covariates_outside_a_pedigree_file(names):
    covariates = load(covar=table("c.txt", f"IID {names}", X, Y**2)).covariates
    assert covariates.names == tuple(names.split())


def test_a_pedigree_file_keeps_its_fields_and_missing_codes(caplog):
    caplog.set_level("INFO")
    parents = ["0"] * (N - 1) + ["s0"]
    sex = ["0", *(1 + np.arange(N - 1) % 2)]
    site = ["A", "NONE", *["A", "B", "B"] * N][:N]
    columns = parents, parents, sex, site
    cohort = load(covar=table("c.psam", "#IID PAT MAT SEX SITE", *columns))
    assert cohort.covariates.names == ("SEX", "SITE=B") and len(cohort.trait.values) == N - 2
    assert "'PAT' (a pedigree field), 'MAT'" in caplog.text and not warnings(caplog)
    load(covar=table("c.cov", "#IID PAT MAT SEX SITE", *columns))
    assert re.search("'PAT' is taken for a pedigree field.*'NONE' is taken as a", warnings(caplog))
    assert load(pheno="d.fam").trait.values.tolist() == Y.tolist()


def test_a_column_taken_for_the_family_id_is_named(caplog):
    covar = pd.DataFrame({"IID": IDS, "family": np.arange(N) % 3, "x": X})
    assert ge.scan(genotypes=CALLS.T, samples=IDS, pheno=Y, covar=covar).run["covariates"] == ["x"]
    assert "'family' is taken for the family id" in warnings(caplog)


@pytest.mark.parametrize(
    "listing",
    [
        "s1, s2, s3, s4",
        "s1 s2\ns3 s4",
        "s1 s2 s3\ns4\ns4\ns4",
        "s1\ns2;s3\ns4",
        "s1 s1 s2 s2 s3 s3 s4 s4",
        "gone s1 s2\ns3 s4",
        "f1 s1 s7 s8 1 2\nf2 s2 s7 s8 1 2\nf3 s3 0 0 1 1\nf4 s4 0 0 1 1",
        '"x"\n"1" "s1"\n"2" "s2"\n"3" "s3"\n"4" "s4"',
    ],
)
def test_every_id_of_a_sample_list_counts(listing):
    assert load(keep=write("ids", listing), maf=0).genotypes.sample_rows.tolist() == [1, 2, 3, 4]


def test_a_value_beside_numeric_ids_is_no_id():
    write_fileset("d", CALLS, Y, fid=["0"] * N, iid=list(map(str, range(N))))
    listing = write("ids", "".join(f"{i} {1 + i % 2}\n" for i in range(10, 20)))
    assert load(keep=listing).genotypes.sample_rows.tolist() == list(range(10, 20))


def test_ids_in_further_columns_are_named(caplog):
    load(remove=write("ids", "FID1 IID1 FID2 IID2 KINSHIP\nf1 s1 f2 s2 0.25\nf3 s3 f4 s4 0.2"))
    assert "only the column 'IID1' counts, though there are sample ids in 'IID2'" in caplog.text


@pytest.mark.parametrize("listing", ["s1 s2\ns3 s4", "gone s2\ns3 s4\ns5 s6"])
def test_two_ids_a_line_are_in_doubt_without_family_ids(listing, caplog):
    write_fileset("d", CALLS, Y, fid=["0"] * N)
    load(remove=write("ids", listing))
    assert "FID" in warnings(caplog)


def test_a_long_first_line_of_a_variant_list_is_no_title():
    kept = load(exclude=write("ids", "v0 v1 v2\nv3\nv4\nv5,v6\nv3")).genotypes.variant_rows
    assert kept.tolist() == [7]


@pytest.mark.parametrize("listing", ["", "#FID\tIID\n", "#IID\n", "x y\n"])
def test_a_list_may_leave_nothing_out(listing, caplog):
    cohort = load(remove=write("ids", listing))
    assert len(cohort.trait.values) == N and ("nobody" in warnings(caplog)) == ("x" in listing)
    assert len(load(exclude="ids").genotypes.variant_rows) == 8
    with pytest.raises(InputError):
        load(keep="ids")


def test_a_remove_list_that_nearly_matches_is_refused():
    with pytest.raises(InputError, match="letter case"):
        load(remove=write("ids", "S1\nS2\n"))


@pytest.mark.parametrize(
    ("names", "options", "kept", "warned"),
    [
        ("1 2 22 23 23 24 25 26", {}, 3, "5 variants on the chromosomes 23, 24, 25, 26.*--autos"),
        ("1 2 22 23 23 24 25 26", {"autosomes": 22}, 3, None),
        ("1 2 22 23 23 24 25 26", {"autosomes": 26}, 8, None),
        ("1 2 22 23 23 24 25 26", {"chr": "1-22"}, 3, None),
        ("1 2 22 23 24 25 26 X", {}, 7, None),
        ("1 2 3 4 22 23 X X", {}, 6, "chromosomes 23 are analysed as autosomal"),
        ("1 2 3 22 23 24 25 chrM", {}, 7, "23, 24, 25 are analysed as autosomal"),
        ("1 1A 23 24 25 26 28 Z", {}, 8, "Z are analysed as autosomal"),
        ("I II IX X X XI XVI MT", {}, 7, None),
        ("I II III IV V X X MT", {}, 5, None),
        ("1 2 3 4 5 X X Y", {"as_autosomes": "X"}, 7, None),
        ("1 2 3 4 5 X X Y", {"chr": "1-5,X"}, 5, "--as-autosomes X"),
        ("0 0 1 1 2 2 3 3", {"chr": "1"}, 2, "2 variants whose chromosome is unknown"),
        ("NC_000001.11 " * 6 + "NC_000023.11 NC_012920.1", {}, 6, None),
    ],
)
def test_chromosomes_by_the_evidence(names, options, kept, warned, caplog):
    write_fileset("d", CALLS, Y, chromosome=names.split())
    assert len(load(**options).genotypes.variant_rows) == kept
    assert re.search(warned, warnings(caplog)) if warned else not warnings(caplog)


@pytest.mark.parametrize(
    ("firsts", "expected"),
    [
        ("7 7 8", "7 7 8"),
        ("1 2 chr3", "1 2 chr3"),
        ("--- --- ---", "0 0 0"),
        ("SNP_A-1 SNP_A-2 1:5:A:G", "0 0 0"),
        ("7 --- 7", "7 0 7"),
        ("utg4 utg4 utg4", "utg4 utg4 utg4"),
    ],
)
def test_the_first_of_five_gen_columns(firsts, expected):
    write("d.sample", "ID_1 ID_2 missing\n0 0 0\na a 0\nb b 0\n")
    lines = (f"{first} rs{k} {k + 1} A G 1 0 0 0 1 0\n" for k, first in enumerate(firsts.split()))
    genotypes = load_genotypes(GenotypeOptions(gen=write("d.gen", "".join(lines))), 1)
    assert genotypes.variants.chromosomes.tolist() == expected.split()


def test_options_that_need_positions_say_where_there_are_none():
    write_fileset("d", CALLS, Y > 0, chromosome=["0"] * 8)
    genes = write("genes", "NC_000001.11 1 5000 A\n")
    said = " ".join(ge.scan(bfile="d", case_only=True, genes=genes).run["warnings"])
    assert re.search("8 of the 8 variants have an unknown.*--gap.*--genes cannot apply", said)
    assert "genes are on 'NC_000001.11', and the genotypes on '0'" in said
    with pytest.raises(InputError, match="no variant's chromosome is known"):
        load(chr=1)


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([0, 1] * 9 + [9], "9"),
        ([0, 1] * 9 + [-1], "-1"),
        ([1, 2] * 9 + [99], "99"),
        ([1, 2] * 9 + [5], "5"),
        ([0, 1, 9], "9"),
        ([1, 2, 3, 4, 8, 9], "8,9"),
        ([*(25 + Y[:40]), -1, -1, -3, -3], "-3,-1"),
        ([0, 1] * 9 + [2, 3], None),
        (list(range(12)), None),
        ([-1, 1], None),
        ([*(60 + 12 * Y[:40]).round(), 77, 88], None),
    ],
)
def test_missing_codes_among_values_are_named(values, code, caplog):
    column = np.resize(values, N)
    load(covar=table("c", "IID x", column))
    assert f"--missing={code} " in warnings(caplog) if code else not warnings(caplog)
    if code:
        caplog.clear()
        kept = np.count_nonzero(~np.isin(column, list(map(float, code.split(",")))))
        assert len(load(covar="c", missing=code).trait.values) == kept
        assert len(load(covar="c", missing="NA").trait.values) == N and not warnings(caplog)


@pytest.mark.parametrize("labels", [["EU", "NA", "AS"], ["present", "null", "partial"]])
def test_a_label_that_looks_missing_can_be_kept(labels, caplog):
    table("c", "IID x", np.resize(labels, N))
    assert len(load(covar="c").trait.values) == 40 and "--not-missing" in warnings(caplog)
    assert len(load(covar="c", not_missing=labels[1]).trait.values) == N


@pytest.mark.parametrize(
    ("header", "mark"),
    [
        ("Sample ID,Body mass", ","),
        ("Subject ID\tBody mass", "\t"),
        ("Sample ID;Body mass", ";"),
        ("sample id, Body mass", ", "),
        ('"Body mass"', " "),
        ('"","Body mass"', ","),
    ],
)
def test_spaces_in_a_header_and_ids_as_row_names(header, mark):
    trait = load(pheno=table("p", header, X, mark=mark)).trait
    assert (trait.name, trait.values.tolist()) == ("Body mass", X.tolist())


def test_spaces_in_both_header_and_cells():
    sites = np.resize(["New York", "Los Angeles"], N)
    covar = table("c", "Subject ID\tsite", sites, mark="\t")
    assert load(covar=covar).covariates.names == ("site=New York",)


SITE = np.arange(N) % 3 + 1
DAYS = pd.to_timedelta(SITE**2, unit="D")
TYPED = {
    "category of numbers": (pd.Categorical(SITE), "C(x)", SITE),
    "Arrow dictionary": (
        pd.arrays.ArrowExtensionArray(pa.array(SITE).dictionary_encode()),
        "C(x)",
        SITE,
    ),
    "intervals": (pd.cut(SITE + 0.5, [1.0, 2.0, 3.0, 4.0]), "C(x)", SITE),
    "nullable": (pd.array(SITE, "Int8"), "x", SITE),
    "float32": (pd.array(X, "Float32"), "x", X.astype(np.float32).astype(float)),
    "boolean": (pd.array(SITE > 1, "boolean"), "x", 1.0 * (SITE > 1)),
    "decimal": ([Decimal(str(x)) for x in X], "x", X),
    "date": (pd.Timestamp("2020-01-01") + DAYS, "x", SITE**2),
    "duration": (DAYS, "x", SITE**2),
    "bytes": (np.array([b"a", b"b", b"c"], object)[SITE - 1], "C(x)", SITE),
}


@pytest.mark.parametrize("name", TYPED)
def test_a_pandas_column_keeps_its_meaning(name):
    column, term, plain = TYPED[name]
    data = pd.DataFrame({"y": Y, "a": CALLS[0], "b": CALLS[1], "x": plain})
    expected = smf.ols(f"y ~ a * b + {term}", data).fit().params["a:b"]
    covar = pd.DataFrame({"IID": IDS, "x": column})
    pheno = pd.Series(Y, IDS)
    pairs = write("pairs", "v0 v1")
    found = ge.scan(bfile="d", pheno=pheno, covar=covar, pairs=pairs, decimal="comma").pairs
    assert found["BETA"][0] == pytest.approx(expected, rel=1e-9)


def test_categories_keep_their_order_and_booleans_are_a_trait():
    smoking = pd.Categorical.from_codes(SITE - 1, ["never", "former", "current"])
    covar = pd.DataFrame({"smoking": smoking}, IDS)
    for trait in (Y > 0, pd.Categorical((Y > 0) + 1)):
        cohort = load(pheno=pd.Series(trait, IDS), covar=covar)
        assert cohort.trait.binary and cohort.trait.values.tolist() == (Y > 0).tolist()
    assert cohort.covariates.names == ("smoking=former", "smoking=current")
    assert load(pheno=pd.Series(Y > 0, IDS), case=False).trait.values.tolist() == (Y <= 0).tolist()
    genes = {"A": CALLS[:4].T, "B": CALLS[4:].T}
    as_factor, as_dummies = (
        ge.genes_from_arrays(trait=Y, genes=genes, covariates=covariates).pairs["P_JOINT"][0]
        for covariates in (pd.Series(pd.Categorical(SITE)), SITE[:, None] == [2, 3])
    )
    assert as_factor == as_dummies


def test_a_frame_of_genotypes_keeps_its_labels():
    frame = pd.DataFrame(CALLS.T, IDS, [f"v{k}" for k in range(8)]).astype("Int8")
    found = ge.scan(genotypes=frame, pheno=pd.Series(Y, IDS)[::-1], screen_p=1).pairs
    columns = ["SNP1", "SNP2", "P"]
    pd.testing.assert_frame_equal(found[columns], ge.scan(bfile="d", screen_p=1).pairs[columns])
    for other_order in ({"samples": ["new", *IDS[:0:-1]]}, {"variants": frame.columns[::-1]}):
        with pytest.raises(InputError, match="another order"):
            ge.scan(genotypes=frame, pheno=Y, **other_order)


@pytest.mark.parametrize(
    ("values", "words"), [(CALLS - 1, "coded -1, 0 and 1"), (CALLS / 2, "coded 0, 0.5 and 1")]
)
def test_other_codings_of_an_array_are_named(values, words, caplog):
    load_genotypes(GenotypeOptions(genotypes=values.T), 1)
    assert words in warnings(caplog)


@pytest.mark.parametrize(
    ("listing", "pairs", "warned"),
    [
        ("SNP1 SNP2\nSNP3 SNP4\n", 1, True),
        ("SNP1 SNP2\nSNP2 SNP1\nSNP3 SNP4\n", 2, True),
        ("SNP1 SNP2\n", 1, False),
        ("CHR1 SNP1 CHR2 SNP2\n1 SNP3 1 SNP4\n", 1, False),
    ],
)
def test_a_pairs_header_whose_words_are_ids(listing, pairs, warned, caplog):
    write_fileset("d", CALLS, Y, sid=[f"SNP{k}" for k in range(8)])
    assert len(ge.scan(bfile="d", pairs=write("pairs", listing)).pairs) == pairs
    assert ("also names of columns" in warnings(caplog)) == warned


def test_variants_without_ids_can_be_identified():
    write_fileset("d", CALLS, Y, sid=["."] * 8, allele_1=["T"] * 8)
    names = {f"1:{1000 * k}:G:T" for k in range(1, 9)}
    write_sample_table("c", e=np.arange(N) % 2)
    ge.gxe(bfile="d", covar="c", exposure="e", out="o")
    assert set(read_result("o.twostep.tsv")["SNPID"]) <= names
    ge.scan(bfile="d", screen_p=1, summary=True, out="o")
    assert set(read_result("o.summary.tsv")["SNP"]) == names
    assert ge.scan(bfile="d", pairs="o.pairs.tsv").run["pairs_tested"] == 28


def test_an_id_that_is_a_formula_stays_exact_and_is_named_once():
    write_fileset("d", CALLS, Y, sid=["=1+1", "@SUM(A1)", *"cdefgh"], allele_1=["-"] * 8)
    said = ge.scan(bfile="d", screen_p=1, summary=True, out="o").run["warnings"]
    assert ["'=1+1'" in text for text in said if "formula" in text] == [True]
    assert "=1+1" in set(read_result("o.pairs.tsv")["SNP1"])
