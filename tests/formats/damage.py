"""Small sound files of every format, and seeded ways to damage them.

`python -m tests.formats.damage FOLDER ROUNDS` fuzzes the readers for longer than the tests do.
"""

import gzip
import logging
import sys
from pathlib import Path

import numpy as np

from gpu_epistasis import InputError
from gpu_epistasis.cohort.cohort import load_cohort
from gpu_epistasis.cohort.options import CohortOptions
from tests.support import random_calls, run_peer, write_fileset, write_sample_table

# The file to damage, and the options that read it.
TARGETS = {
    **{f"d.{suffix}": {"bfile": "d"} for suffix in ("bed", "bim", "fam")},
    **{f"d.{suffix}": {"pfile": "d"} for suffix in ("pgen", "pvar", "psam")},
    **{f"d.{suffix}": {"vcf": f"d.{suffix}"} for suffix in ("vcf", "vcf.gz", "bcf")},
    "z.pvar.zst": {"pfile": "z"},
    "d.bgen": {"bgen": "d.bgen"},
    **{f"d.{suffix}": {"gen": "d.gen"} for suffix in ("gen", "sample")},
    "y": {"bfile": "d"},
    "c.gz": {"bfile": "d", "covar": "c.gz"},
    "ids": {"bfile": "d", "extract": "ids"},
    "keep": {"bfile": "d", "keep": "keep"},
}
TOKENS = [
    b"\xff\xff\xff\x7f",
    b"\xff\xff\xff\xff",
    b"\0",
    b"\n",
    b"\r",
    b"\t",
    b" ",
    b",",
    b";",
    b'"',
    b"#",
    b"NA",
    b"-9",
    b"1e999",
    b"nan",
    b"\xef\xbb\xbf",
    "²".encode(),
    b"9" * 30,
    b"FID IID\n",
]


def make_files(folder):
    rng = np.random.default_rng(1)
    prefix = write_fileset(folder / "d", random_calls(rng, 9, 21, missing=0.05))
    for flags in (
        ["--make-pgen"],
        ["--export", "vcf", "id-paste=iid"],
        ["--export", "bgen-1.2"],
        ["--export", "oxford"],
    ):
        run_peer(
            "plink2", "--memory", 1000, "--threads", 1, "--bfile", prefix, *flags, "--out", prefix
        )
    packed = ["--make-pgen", "vzs", "--out", folder / "z"]
    run_peer("plink2", "--memory", 1000, "--threads", 1, "--bfile", prefix, *packed)
    for kind, name in (("z", "d.vcf.gz"), ("b", "d.bcf")):
        run_peer("bcftools", "view", f"-O{kind}", "-o", folder / name, folder / "d.vcf")
    write_sample_table(folder / "y", y=rng.standard_normal(21).round(2))
    table = write_sample_table(
        folder / "c", age=rng.integers(20, 60, 21), site=rng.choice(["a", "b"], 21)
    )
    (folder / "c.gz").write_bytes(gzip.compress(table.read_bytes(), mtime=0))
    (folder / "ids").write_text("v1\nv3\nv4\n")
    (folder / "keep").write_text("".join(f"f{i} s{i}\n" for i in range(15)))


def read(folder, name):
    options = {flag: folder / value for flag, value in TARGETS[name].items()}
    cohort = load_cohort(CohortOptions(pheno=folder / "y", maf=0, **options), 1)
    return cohort, cohort.genotypes.dosages(slice(None))


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at = int(rng.integers(min(len(data), rng.choice([40, 10**6])) + 1))
        kind = rng.integers(5)
        token = TOKENS[rng.integers(len(TOKENS))] if kind % 2 else rng.bytes(1)
        if kind == 4:
            del data[at : at + int(rng.choice([1, 7, 10**6]))]
        else:
            data[at : at + len(token) * (kind < 2)] = token
    return bytes(data)


def fuzz(folder, name, seeds):
    """A damaged file is read as sound values, or refused; nothing else. Returns the refusals."""
    path = folder / name
    refused = 0
    sound = path.read_bytes()
    try:
        for seed in seeds:
            path.write_bytes(damaged(sound, np.random.default_rng(seed)))
            try:
                cohort, dosages = read(folder, name)
            except InputError as error:
                refused += 1
                assert len(str(error)) < 2000, (name, seed)
            except Exception as error:
                raise AssertionError((name, seed)) from error
            else:
                assert (
                    not (np.abs(dosages - 1) > 1).any() and np.isfinite(cohort.trait.values).all()
                ), (name, seed)
    finally:
        path.write_bytes(sound)
    return refused


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    make_files(Path(sys.argv[1]))
    for target in TARGETS:
        print(
            target, fuzz(Path(sys.argv[1]), target, range(int(sys.argv[2]))), "refused", flush=True
        )
