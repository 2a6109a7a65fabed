"""Speed and memory of `gxe`, beside plink2 --glm interaction and R's coxph.

python bench/gxe.py [linear] [logistic] [long] [cox] [simplem] [--threads N] [--repeats N]
"""

import argparse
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
    """A fileset, and a table of its covariates, a binary exposure E and survival times."""
    prefix = study(SAMPLES, variants, trait=trait, missing_rate=0.005)
    table = pd.read_csv(covariates(prefix, COVARIATES), sep="\t")
    rng = np.random.default_rng(2)
    table.insert(2, "E", rng.binomial(1, 0.3, SAMPLES))
    event = rng.exponential(1000, SAMPLES) * np.exp(-0.3 * table["C1"] - 0.3 * table["E"])
    censoring = rng.exponential(1000, SAMPLES)
    table["TIME"] = np.ceil(np.minimum(event, censoring)).astype(int) + 10_000
    table["EVENT"] = (event < censoring).astype(int)
    path = Path(f"{prefix}.gxe-samples")
    table.to_csv(path, sep="\t", index=False)
    return prefix, path


def command(prefix: Path, table: Path, threads: int) -> list[object]:
    model = ["--covar", table, "--covar-name", f"C1-C{COVARIATES}", "--exposure", "E"]
    return [*OURS, "gxe", "--bfile", prefix, *model, "--threads", threads, "--out", OUT]


def our_z() -> pd.Series:
    table = pd.read_csv(f"{OUT}.gxe.tsv", sep="\t")
    return (table["Beta_G-E"] / table["SE_Beta_G-E"]).abs()


def our_time(timing: Timing) -> str:
    fits = run_record(OUT)["timings"]["fit"]
    return f"{timing.seconds:.1f} s (fits {fits:.1f} s), {timing.peak}"


def plink_command(prefix: Path, table: Path, threads: int) -> list[object]:
    # The terms are G, E, the covariates and G x E; the other covariates' products are left out.
    terms = ["--glm", "interaction", "--parameters", f"1-{COVARIATES + 3}"]
    plink = [peer("plink2"), "--bfile", prefix, "--covar", table, *terms]
    return [
        *plink,
        "--covar-name",
        f"E-C{COVARIATES}",
        "--threads",
        threads,
        "--out",
        WORK / "gxe-plink",
    ]


def beside_plink(model: str, threads: int, repeats: int, variants: int = VARIANTS) -> None:
    prefix, table = inputs({"linear": "quantitative", "logistic": "binary"}[model], variants)
    ours = command(prefix, table, threads)
    plink = plink_command(prefix, table, threads)
    robust = timed([*ours, "--robust"])
    runs = [(timed(ours), timed(plink, ONE_BLAS_THREAD)) for _ in range(repeats)]
    mine, theirs = map(median, zip(*runs, strict=True))
    suffix = {"linear": "linear", "logistic": "logistic.hybrid"}[model]
    found = pd.read_csv(WORK / f"gxe-plink.PHENO1.glm.{suffix}", sep="\t").query("TEST == 'ADDxE'")
    difference = np.abs(found.filter(like="_STAT").abs().to_numpy()[:, 0] - our_z()).max()
    print_row(
        f"{model}, {variants:,} variants",
        threads,
        our_time(mine),
        f"{robust.seconds:.1f} s",
        f"plink2: {theirs.seconds:.1f} s, {theirs.peak}",
        f"{theirs.seconds / mine.seconds:.1f}x",
        f"{difference:.0e}",
    )


def beside_coxph(repeats: int) -> None:
    """R's time is that of its fits alone, on the first variants, scaled up."""
    prefix, table = inputs("binary", COX_VARIANTS)
    survival = ["--pheno", table, "--pheno-name", "EVENT", "--time", "TIME"]
    ours = [*command(prefix, table, 1), *survival]
    robust = timed([*ours, "--robust"])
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
        f"Cox, {COX_VARIANTS:,} variants",
        1,
        our_time(mine),
        f"{robust.seconds:.1f} s",
        f"coxph: {theirs:.0f} s",
        f"{theirs / mine.seconds:.0f}x",
        f"{difference:.0e}",
    )


def simplem(threads: int) -> None:
    prefix, table = inputs("quantitative")
    run = timed([*command(prefix, table, threads), "--strategy", "rank", "--b0", 5000, "--bins", 1])
    row = pd.read_csv(f"{OUT}.bins.tsv", sep="\t").iloc[0]
    print(
        f"\nsimpleM on a bin of {row['N_SNPS']:,.0f} variants: {row['M_EFF']:,.0f} tests, "
        f"{run_record(OUT)['timings']['two_step']:.0f} s, peak memory {run.peak}"
    )


def main() -> None:
    every = ["linear", "logistic", "long", "cox", "simplem"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=every, help=", ".join(every))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(every):
        parser.error(f"no such part: {', '.join(unknown)}")
    start()
    print_header("Model", "Threads", "Ours", "With --robust", "Peer", "Ratio", "Largest gap in z")
    for part in filter(arguments.parts.__contains__, every):
        if part == "cox":
            beside_coxph(arguments.repeats)
        elif part in ("linear", "logistic"):
            beside_plink(part, arguments.threads, arguments.repeats)
        elif part == "long":
            beside_plink("linear", arguments.threads, arguments.repeats, 4 * VARIANTS)
        else:
            simplem(arguments.threads)


if __name__ == "__main__":
    main()
