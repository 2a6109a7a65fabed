"""Five studies pooled, beside PLINK 1.9, as whole processes: python bench/meta.py [--prepare].

PLINK's --meta-analysis reads the same files, but pools only the marginal effect.
"""

import argparse
from pathlib import Path

import harness
import numpy as np
from harness import OURS, WORK, median, print_header, print_row, timed

from gpu_epistasis.resources import available_threads, spans
from gpu_epistasis.results.columns import Coded, Columns, Labels, PValues, write_table
from gpu_epistasis.stats.tails import chi2_log10p

STUDIES = 5
SAMPLES = 2032
EXPOSED = 0.3
BASES = Labels("ACGT")
PLINK_FIELDS = {
    "snp": "SNPID",
    "bp": "POS",
    "a1": "Effect_Allele",
    "a2": "Non_Effect_Allele",
    "se": "SE_Beta_Marginal",
}


def null_rows(rng: np.random.Generator, variants: np.ndarray, total: int) -> Columns:
    """Null results in GEM's columns. A third of the variants count their other allele."""
    size = len(variants)
    swapped = rng.random(len(variants)) < 1 / 3
    frequency = 0.05 + 0.45 * (variants * 0.618034 % 1)
    first = variants % 4
    second = (variants + 1 + variants // 4 % 3) % 4
    variance = 1 / (SAMPLES * 2 * frequency * (1 - frequency))
    v0 = variance / (1 - EXPOSED)
    v1 = variance / EXPOSED
    b0 = rng.normal(0, v0**0.5)
    b1 = rng.normal(0, v1**0.5)
    marginal = (1 - EXPOSED) * b0 + EXPOSED * b1
    return {
        "SNPID": np.char.add("rs", (variants * 37 + 1000).astype(str)),
        "CHR": 1 + variants * 22 // total,
        "POS": 1 + variants * 89,
        "Non_Effect_Allele": Coded(BASES, np.where(swapped, first, second)),
        "Effect_Allele": Coded(BASES, np.where(swapped, second, first)),
        "N_Samples": SAMPLES - rng.integers(0, 20, size),
        "AF": np.where(swapped, 1 - frequency, frequency) + rng.normal(0, 0.005, size),
        "Beta_Marginal": marginal,
        "SE_Beta_Marginal": variance**0.5,
        "Beta_G": b0,
        "Beta_G-E": b1 - b0,
        "SE_Beta_G": v0**0.5,
        "SE_Beta_G-E": (v0 + v1) ** 0.5,
        "Cov_Beta_G_G-E": -v0,
        "P_Value_Marginal": PValues(chi2_log10p(marginal**2 / variance)),
        "P_Value_Interaction": PValues(chi2_log10p((b1 - b0) ** 2 / (v0 + v1))),
        "P_Value_Joint": PValues(chi2_log10p(b0**2 / v0 + b1**2 / v1, 2)),
        "BETA": marginal,  # the one column whose name PLINK cannot be told
    }


def study_file(number: int, variants: int) -> Path:
    """Made on first use. Each study lacks its own 2% of the variants, and has its own order."""
    path = WORK / f"meta-{variants}-{number}.tsv"
    if not path.exists():
        rng = np.random.default_rng(number)
        total = round(variants * 1.02)
        chosen = rng.permutation(total)[:variants]
        with path.with_suffix(".partial").open("wb") as file:
            chunks = (null_rows(rng, chosen[part], total) for part in spans(variants, 100_000))
            write_table(file, chunks, "tsv")
        path.with_suffix(".partial").rename(path)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variants", type=int, default=2_500_000)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--prepare", action="store_true", help="only write the input files")
    options = parser.parse_args()
    harness.start()
    files = [study_file(number, options.variants) for number in range(STUDIES)]
    if options.prepare:
        return
    out = WORK / "meta"
    threads = available_threads()
    fields = [x for k, name in PLINK_FIELDS.items() for x in (f"--meta-analysis-{k}-field", name)]
    plink = [harness.peer("plink1.9"), "--meta-analysis", *files, "+", "qt", *fields]
    commands = {
        "gpu-epistasis meta, three tests": [*OURS, "meta", *files, "--out", out],
        "PLINK 1.9, the marginal test": [*plink, "--out", WORK / "meta-plink"],
    }
    rounds = [
        [timed([*command, "--threads", threads]) for command in commands.values()]
        for _ in range(options.repeats)
    ]
    columns = list(zip(*rounds, strict=True))
    print_header("Program", "Seconds", "Time over PLINK's", "Peak memory")
    for name, timings in zip(commands, columns, strict=True):
        seconds = ", ".join(f"{timing.seconds:.1f}" for timing in timings)
        ratio = median(timings).seconds / median(columns[-1]).seconds
        print_row(name, seconds, f"{ratio:.2f}", median(timings).peak)
    record = harness.run_record(out)
    print(f"\n{record['pooled']:,} variants; lambda {record['lambda']}; {record['timings']}")


if __name__ == "__main__":
    main()
