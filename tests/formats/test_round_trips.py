"""One study, saved in many ways by plink2, bcftools and people, gives the same results."""

import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import gpu_epistasis as ge
from gpu_epistasis import InputError
from tests.formats.test_genotype_formats import dosages, load, plink2, write_vcf
from tests.support import random_calls, run_peer, write_fileset

N = 50
NAN = np.nan
# plink2's flags, and the options that read what they write. The study is of sheep.
EXPORTS = {
    "bed": ("--make-bed vzs", {"bfile": "{}", "autosomes": 26}),
    "by_sample": ("--export ind-major-bed", {"bfile": "{}"}),
    "pgen": ("--make-pgen", {"pfile": "{}"}),
    "zst": ("--make-pgen vzs", {"pfile": "{}"}),
    "bpgen": ("--make-bpgen vzs", {"pfile": "{}"}),
    "fixed": ("--make-pgen format=2", {"pfile": "{}"}),
    "columns": (
        "--make-pgen pvar-cols=vcfheader,qual,filter,info,cm psam-cols=fid,sid,parents,sex,pheno1",
        {"pfile": "{}"},
    ),
    "numbered": ("--output-chr 26 --make-pgen psam-cols=sex", {"pfile": "{}"}),
    "vcf42": ("--export vcf-4.2 bgz id-paste=iid", {"vcf": "{}.vcf.gz"}),
    "bcf": ("--not-chr X --export bcf id-paste=iid", {"vcf": "{}.bcf"}),
    "joined": ("--output-chr 26 --export vcf", {"vcf": "{}.vcf", "sample": "d.fam"}),
    **{
        field: (f"--export vcf id-paste=iid vcf-dosage={field}", {"vcf": "{}.vcf"})
        for field in ("GP", "DS", "DS-force", "HDS", "HDS-force")
    },
    "DS-only": (
        "--not-chr X --export vcf id-paste=iid vcf-dosage=DS-only",
        {"vcf": "{}.vcf"},
    ),
    "bgen11": ("--export bgen-1.1", {"bgen": "{}.bgen"}),
    "bgen12": ("--export bgen-1.2 bits=3 ref-first", {"bgen": "{}.bgen", "ref_first": True}),
    "bgen13": ("--export bgen-1.3 sample-v2 id-paste=iid", {"bgen": "{}.bgen"}),
    "gen": ("--export oxford bgz", {"gen": "{}.gen.gz"}),
    "gen2": ("--export oxford-v2 ref-first", {"gen": "{}.gen", "ref_first": True}),
}
BCFTOOLS = {"v.vcf": "-Ov", "z.vcf.gz": "-Oz", "u.bcf": "-Ou", "b.bcf": "-Ob"}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    rng = np.random.default_rng(1)
    calls = random_calls(rng, 8, N, missing=0.02, frequencies=(0.3, 0.7))
    names = ["1", "1", "2", "23", "24", "25", "26", "X"]
    write_fileset(folder / "d", calls, chromosome=names, sex=[2] * N)
    ways = []
    for name, (flags, options) in EXPORTS.items():
        plink2("--sheep", "--bfile", folder / "d", *flags.split(), "--out", folder / name)
        ways.append({k: v.format(name) if isinstance(v, str) else v for k, v in options.items()})
    for name, flag in BCFTOOLS.items():
        run_peer("bcftools", "view", flag, "-o", folder / name, folder / "DS-force.vcf")
        ways.append({"vcf": name})
    values = {
        "y": rng.standard_normal(N).round(4),
        "age": rng.integers(20, 70, N),
        "site": rng.choice(["north", "south", "east"], N),
    }
    table = pd.DataFrame(values, [f"s{i}" for i in range(N)])
    table.loc["s7", "age"] = NAN
    kept = table.drop(["s1", "s2", "s3", "s7"])
    columns = [int(name[1:]) for name in kept.index]
    expected = ge.scan(
        genotypes=calls[1:7, columns].T,
        pheno=kept["y"].to_numpy(),
        covar=pd.get_dummies(kept[["age", "site"]], drop_first=True).to_numpy(float),
        screen_p=1,
        threads=1,
    )
    return folder, ways, table, expected.pairs


def saved_text(rng, path, text):
    data = text.replace("\n", rng.choice(["\n", "\r\n"])).encode(rng.choice(["utf-8", "utf-16"]))
    packers = [bytes, gzip.compress, lambda data: pa.compress(data, "zstd", asbytes=True)]
    path.write_bytes(packers[rng.integers(3)](data))
    return path


def saved_table(rng, path, table):
    table = table.sample(frac=1, random_state=rng)
    if rng.random() < 0.2:
        return table.astype({"site": "category"} if "site" in table else "Float64")
    mark = rng.choice(["\t", ",", ";", " "])
    label = rng.choice(["IID", "#IID", "", *(["Sample ID"] if mark != " " else [])])
    table = table.rename(columns={"age": rng.choice(["MAT", "SID", "age"])})
    text = table.to_csv(
        sep=mark,
        index_label=label or False,
        na_rep=rng.choice(["NA", ".", "-9"]),
        decimal="," if mark == ";" else ".",
    )
    return saved_text(rng, path, text)


def saved_lists(rng, path, ids):
    cut = rng.integers(len(ids) + 1)
    mark = rng.choice(["\n", " ", ", ", "\t"])
    parts = enumerate([ids[:cut], ids[cut:]])
    return [saved_text(rng, path.with_suffix(f".{k}"), mark.join(p) + "\n") for k, p in parts]


@pytest.mark.parametrize("seed", range(3 * (len(EXPORTS) + len(BCFTOOLS))))
def test_a_study_as_saved_gives_the_same_pairs(seed, study, tmp_path, monkeypatch):
    folder, ways, table, expected = study
    monkeypatch.chdir(folder)
    rng = np.random.default_rng(seed)
    found = ge.scan(
        **ways[seed % len(ways)],
        pheno=saved_table(rng, tmp_path / "pheno", table[["y"]]),
        covar=saved_table(rng, tmp_path / "covar", table[["age", "site"]]),
        remove=saved_lists(rng, tmp_path / "remove", ["s1", "s2", "s3"]),
        exclude=saved_lists(rng, tmp_path / "exclude", ["v0", "v7"]),
        screen_p=1,
        threads=1,
    ).pairs
    assert len(found) == 15 and list(found["SNP1"]) == [f"v{k}" for k in expected["SNP1"]]
    columns = ["N", "EAF1", "EAF2", "BETA", "SE", "P"]
    np.testing.assert_allclose(found[columns].astype(float), expected[columns], rtol=1e-6)


def test_haploid_samples_count_twice_in_every_field_as_in_plink2(tmp_path):
    path = write_vcf(
        tmp_path / "d.vcf",
        "v A C . . . GT:DS:GP 1:0.75:0.25,0.75 0:0.125:0.875,0.125 0/1:1.25:0,0.75,0.25 .:.:.",
    )
    plink2("--vcf", path, "dosage=DS", "--make-pgen", "--out", tmp_path / "p")
    expected = [[1.5, 0.25, 1.25, NAN]]
    for options in ({"vcf": path}, {"vcf": path, "dosage_field": "GP"}, {"pfile": tmp_path / "p"}):
        np.testing.assert_array_equal(dosages(**options), expected)
    write_vcf(path, "v A C . . . GT:DS 1:1.5 0:0.25 0/1:1.25 .:.")
    np.testing.assert_array_equal(dosages(vcf=path), expected)


@pytest.mark.parametrize(
    ("record", "edit", "expected"),
    [
        ("C . . . GP 0,99,99 99,3.0103,3.0103 99,0 .", ("4.3", "4.2"), [[0, 1.5, 2, NAN]]),
        ("C . . . GP 1,0,0 0,0.5,0.5 0,1 .", ("4.3", "4.2"), [[0, 1.5, 2, NAN]]),
        ("C . . . GT:DS 0/0:0.5 0/1 1/1:. .", ("##FORMAT=<ID=DS.*\n", ""), [[0.5, 1, 2, NAN]]),
        ("C . . . DS 0 1 2 .", ("A,Type=Float", "1,Type=Integer"), [[0, 1, 2, NAN]]),
        ("C,T . . . GT:DS 0/1:1 1/2:2 2/2:2 0/0:0", ("=A,", "=1,"), [[1, 1, 0, 0], [0, 1, 2, 0]]),
        ("C . . . GT |0|1 /1/1 |1 0|0", ("4.3", "4.4"), [[1, 2, 2, 0]]),
        ("C . . . GT 0/1 1/1 0/0 0/1", ("\n$", ""), [[1, 2, 0, 1]]),
        ("C . . . GT 0/1 1/1 0/0 0/1", ("\n$", "\n\n"), [[1, 2, 0, 1]]),
        ("C . . . GT 0/1 1/1 0/0 0/1", ("\n", "\r\n"), [[1, 2, 0, 1]]),
        ("C . . . GT 0/1 1/1 0/0 0/1", ("\t10\t", "\t1e+01\t"), [[1, 2, 0, 1]]),
    ],
)
def test_valid_vcfs_that_plink2_does_not_write(record, edit, expected, tmp_path):
    path = write_vcf(tmp_path / "d.vcf", f"v A {record}")
    path.write_text(re.sub(*edit, path.read_text()), newline="")
    genotypes = load(vcf=path)
    np.testing.assert_allclose(genotypes.dosages(slice(None)), expected, atol=1e-6)
    assert genotypes.variants.positions[0] == 10


def test_an_unusable_dosage_field_names_the_flag(tmp_path):
    with pytest.raises(InputError, match="--dosage-field GT"):
        load(vcf=write_vcf(tmp_path / "d.vcf", "v A C . . . GT:DS 0/1:7 0/0 0/0 0/0"))


def test_companions_that_only_the_specification_has(study, tmp_path):
    folder = study[0]
    expected = load(pfile=folder / "pgen")
    (tmp_path / "d.pgen").write_bytes((folder / "pgen.pgen").read_bytes())
    bim = [line.split() for line in (folder / "d.bim").read_text().splitlines()]
    (tmp_path / "d.pvar").write_text("".join(" ".join(w[:2] + w[3:]) + "\n" for w in bim))
    (tmp_path / "d.psam").write_text(
        "# from the lab\n#IID SEX\n" + "".join(f"s{i}  1{' x' * (i % 2)}\n" for i in range(N))
    )
    found = load(pfile=tmp_path / "d")
    np.testing.assert_array_equal(found.dosages(slice(None)), expected.dosages(slice(None)))
    assert found.variants.positions.tolist() == expected.variants.positions.tolist()
    assert found.variants.effect_alleles.tolist() == ["A"] * 7


@pytest.mark.parametrize(
    ("ids", "stops"),
    [("a b c d", False), ("w x y z", False), ("new b c d", False), ("new c b d", True)],
)
def test_a_sample_file_may_rename_but_not_reorder(ids, stops, tmp_path):
    path = write_vcf(tmp_path / "d.vcf", "v A C . . . GT 0/1 1/1 0/0 0/1")
    (tmp_path / "ids").write_text("\n".join(ids.split()))
    if stops:
        with pytest.raises(InputError, match="another order: number 2 is 'c', not 'b'"):
            load(vcf=path, sample=tmp_path / "ids")
    else:
        assert load(vcf=path, sample=tmp_path / "ids").samples.ids.tolist() == ids.split()


@pytest.mark.parametrize(
    ("names", "advice"),
    [("e f g h", "bcftools merge"), ("a b c e", "share 3.*--keep"), ("b a c d", "--indiv-sort")],
)
def test_files_of_other_samples_get_the_right_advice(names, advice, tmp_path):
    first = write_vcf(tmp_path / "a.vcf", "v A C . . . GT 0/1 1/1 0/0 0/1")
    second = Path(tmp_path / "b.vcf")
    second.write_text(first.read_text().replace("a\tb\tc\td", names.replace(" ", "\t")))
    with pytest.raises(InputError, match=advice):
        load(vcf=[first, second])
