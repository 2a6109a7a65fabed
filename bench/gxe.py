"""Speed and memory of `gxe`, beside plink2 --glm interaction and R's coxph.

python bench/gxe.py [linear] [logistic] [bgen] [pgen] [cox] [memory] [simplem] [--threads N]
    [--repeats N] [--peer-repeats N]

plink2 runs twice: as `--glm interaction` comes, with the variant times every covariate, and cut
down by `--parameters` to the model that gxe fits.
"""

import argparse
import struct
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from harness import (
    OURS,
    WORK,
    Timing,
    covariates,
    median,
    peer,
    print_header,
    print_row,
    run_record,
    sized,
    start,
    study,
    timed,
)

from gpu_epistasis.formats.genotypes.plink1 import Plink1

SAMPLES = sized(10_000, 300)
VARIANTS = 50_000
COVARIATES = 5
COX_VARIANTS = 5000
R_VARIANTS = 20
OUT = WORK / "gxe"
# With more, OpenBLAS's threads spin against plink2's own, and slow it several times over.
ONE_BLAS_THREAD = {"OPENBLAS_NUM_THREADS": "1"}

COXPH = """
suppressMessages(library(survival))
paths <- commandArgs(TRUE)
data <- read.delim(paths[1])
calls <- read.delim(paths[2])[-(1:6)]
shared <- Surv(TIME, EVENT) ~ G + E + C1 + C2 + C3 + C4 + C5
both_models <- function(G) {
  data$G <- G
  coxph(shared, data)
  abs(coef(summary(coxph(update(shared, ~ . + G:E), data)))["G:E", "z"])
}
warm_up <- sapply(calls[1:2], both_models)
seconds <- system.time(z <- sapply(calls, both_models))[["elapsed"]]
cat(seconds, z, file = paths[3])
"""


def inputs(trait: str, variants: int = VARIANTS) -> tuple[Path, Path]:
    """A fileset, and a table of its trait Y, covariates, a binary exposure E and survival times."""
    prefix = study(SAMPLES, variants, trait=trait, missing_rate=0.005)
    table = pd.read_csv(covariates(prefix, COVARIATES), sep="\t")
    rng = np.random.default_rng(2)
    table.insert(2, "E", rng.binomial(1, 0.3, SAMPLES))
    event = rng.exponential(1000, SAMPLES) * np.exp(-0.3 * table["C1"] - 0.3 * table["E"])
    censoring = rng.exponential(1000, SAMPLES)
    table["TIME"] = np.ceil(np.minimum(event, censoring)).astype(int) + 10_000
    table["EVENT"] = (event < censoring).astype(int)
    table["Y"] = pd.read_csv(f"{prefix}.fam", sep=r"\s+", header=None)[5]
    path = Path(f"{prefix}.gxe-samples")
    table.to_csv(path, sep="\t", index=False)
    return prefix, path


def imputed(prefix: Path) -> Path:
    """The calls as 8-bit BGEN and as .pgen dosages, with some doubt about three in ten."""
    out = Path(f"{prefix}-imputed")
    if Path(f"{out}.pgen").exists():
        return out
    source = Plink1(prefix)
    samples = np.arange(len(source.samples))
    rng = np.random.default_rng(1)
    doubts = (rng.integers(60, size=50 * SAMPLES) * (rng.random(50 * SAMPLES) < 0.3)).astype("u1")
    header = struct.pack("<IHBB", SAMPLES, 2, 2, 2) + bytes([2]) * SAMPLES + bytes([0, 8])
    with Path(f"{out}.bgen").open("wb") as file:
        file.write(struct.pack("<4I4sI", 20, 20, len(source.variants), SAMPLES, b"bgen", 9))
        for number, name in enumerate(source.variants.ids.tolist()):
            calls = source.read_calls(np.array([number]), samples)[0]
            doubt = doubts[rng.integers(49 * SAMPLES) :][:SAMPLES]
            both = np.where(calls == 2, 255 - doubt, doubt * (calls == 1))
            one = np.where(calls == 1, 255 - doubt, doubt)
            data = header + np.column_stack([both, one]).tobytes()
            stored = zlib.compress(data, 1)
            file.write(struct.pack("<HH", 0, len(name)) + name.encode())
            file.write(struct.pack("<HcIHIcIc", 1, b"1", number + 1, 2, 1, b"A", 1, b"G"))
            file.write(struct.pack("<II", len(stored) + 4, len(data)) + stored)
    names = source.samples.keys()
    ids = "".join(f"{family} {name} 0\n" for family, name in names)
    Path(f"{out}.sample").write_text("ID_1 ID_2 missing\n0 0 0\n" + ids)
    bgen = ["--bgen", f"{out}.bgen", "ref-last", "--sample", f"{out}.sample"]
    timed([peer("plink2"), *bgen, "--make-pgen", "--out", out])
    return out


def command(genotypes: list[object], table: Path, threads: int, trait: str = "Y") -> list[object]:
    model = ["--pheno", table, "--pheno-name", trait, "--exposure", "E"]
    model += ["--covar", table, "--covar-name", f"C1-C{COVARIATES}"]
    return [*OURS, "gxe", *genotypes, *model, "--threads", threads, "--out", OUT]


def our_z() -> pd.Series:
    table = pd.read_csv(f"{OUT}.gxe.tsv", sep="\t")
    return (table["Beta_G-E"] / table["SE_Beta_G-E"]).abs()


def our_time(timing: Timing) -> str:
    return f"{timing.seconds:.1f} s, {timing.peak}"


def plink_command(genotypes: list[object], table: Path, threads: int) -> list[object]:
    model = ["--pheno", table, "--pheno-name", "Y", "--glm", "interaction"]
    model += ["--covar", table, "--covar-name", f"E-C{COVARIATES}"]
    return [peer("plink2"), *genotypes, *model, "--threads", threads, "--out", WORK / "gxe-plink"]


def beside_plink(part: str, threads: int, repeats: int, peer_repeats: int) -> None:
    model = "logistic" if part == "logistic" else "linear"
    variants = 4 * VARIANTS if part == "linear" else VARIANTS
    prefix, table = inputs("binary" if part == "logistic" else "quantitative", variants)
    ours = theirs = ["--bfile", prefix]
    if part == "pgen":
        ours = theirs = ["--pfile", imputed(prefix)]
    if part == "bgen":
        ours = ["--bgen", f"{imputed(prefix)}.bgen"]
        theirs = [*ours, "ref-last", "--sample", f"{imputed(prefix)}.sample"]
    plink = plink_command(theirs, table, threads)
    # The terms are G, E, the covariates and G x E; the other covariates' products are left out.
    same_model = [*plink, "--parameters", f"1-{COVARIATES + 3}"]
    peers = [
        median([timed(words, ONE_BLAS_THREAD) for _ in range(peer_repeats)])
        for words in (plink, same_model)
    ]
    suffix = {"linear": "linear", "logistic": "logistic.hybrid"}[model]
    found = pd.read_csv(WORK / f"gxe-plink.Y.glm.{suffix}", sep="\t").query("TEST == 'ADDxE'")
    z = found.filter(like="_STAT").abs().to_numpy()[:, 0]
    flags = {"linear": [[], ["--robust"]], "logistic": [[]]}.get(part, [["--robust"]])
    for extra in flags:
        mine = median([timed([*command(ours, table, threads), *extra]) for _ in range(repeats)])
        print_row(
            f"{' '.join([model, *extra])}, {ours[0]}, {variants:,} variants",
            our_time(mine),
            *(f"{t.seconds:.1f} s, {t.seconds / mine.seconds:.1f}x" for t in peers),
            f"{np.abs(z - our_z()).max():.0e}",
        )


def memory(threads: int) -> None:
    print("\nPeak memory with --robust, as the variants grow tenfold:")
    for variants in (VARIANTS // 10, VARIANTS):
        prefix, table = inputs("quantitative", variants)
        for genotypes in (["--bfile", prefix], ["--bgen", f"{imputed(prefix)}.bgen"]):
            run = timed([*command(genotypes, table, threads), "--robust"])
            print(f"{genotypes[0]}, {variants:,} variants: {run.peak}")


def beside_coxph(repeats: int) -> None:
    """R's time is that of its fits alone, on the first variants, scaled up."""
    prefix, table = inputs("binary", COX_VARIANTS)
    ours = [*command(["--bfile", prefix], table, 1, "EVENT"), "--time", "TIME"]
    mine = median([timed(ours) for _ in range(repeats)])
    first = ["--from", "snp1", "--to", f"snp{R_VARIANTS}", "--export", "A"]
    timed([peer("plink2"), "--bfile", prefix, *first, "--out", OUT])
    script = WORK / "gxe-coxph.R"
    answer = WORK / "gxe-coxph.txt"
    script.write_text(COXPH)
    times = []
    for _ in range(repeats):
        timed([peer("Rscript"), script, table, f"{OUT}.raw", answer], ONE_BLAS_THREAD)
        seconds, *z = map(float, answer.read_text().split())
        times.append(seconds * COX_VARIANTS / R_VARIANTS)
    theirs = np.median(times)
    difference = np.abs(z - our_z()[:R_VARIANTS]).max()
    print_row(
        f"Cox, one thread, {COX_VARIANTS:,} variants",
        our_time(mine),
        "",
        f"coxph: {theirs:.0f} s, {theirs / mine.seconds:.0f}x",
        f"{difference:.0e}",
    )


def simplem(threads: int) -> None:
    prefix, table = inputs("quantitative")
    one_bin = ["--strategy", "rank", "--b0", 5000, "--bins", 1]
    run = timed([*command(["--bfile", prefix], table, threads), *one_bin])
    row = pd.read_csv(f"{OUT}.bins.tsv", sep="\t").iloc[0]
    print(
        f"\nsimpleM on a bin of {row['N_SNPS']:,.0f} variants: {row['M_EFF']:,.0f} tests, "
        f"{run_record(OUT)['timings']['two_step']:.0f} s, peak memory {run.peak}"
    )


def main() -> None:
    every = ["linear", "logistic", "bgen", "pgen", "cox", "memory", "simplem"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=every, help=", ".join(every))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--peer-repeats", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(every):
        parser.error(f"no such part: {', '.join(unknown)}")
    start()
    print_header("Work", "Ours", "plink2 --glm interaction", "The same model", "Largest gap in z")
    for part in filter(arguments.parts.__contains__, every):
        if part == "cox":
            beside_coxph(arguments.repeats)
        elif part == "memory":
            memory(arguments.threads)
        elif part == "simplem":
            simplem(arguments.threads)
        else:
            beside_plink(part, arguments.threads, arguments.repeats, arguments.peer_repeats)


if __name__ == "__main__":
    main()
