"""The other screens beside PLINK 1.9's: python bench/screens.py [PART...].

Parts: speed, large (100,000 samples), dosages, paper (its size, imputed); and with the mouse
fileset, recall PREFIX.
"""

import argparse
import os
import sys
import time
from dataclasses import replace
from pathlib import Path

import harness
import numpy as np
import scan
from harness import print_header, print_row
from scan import MISSING, Case
from threadpoolctl import threadpool_limits

import gpu_epistasis
from gpu_epistasis.cohort.cohort import load_genotypes
from gpu_epistasis.cohort.options import GenotypeOptions

QUANTITATIVE = {**MISSING, "trait": "quantitative"}
FAST = "--fast-epistasis"
GLM = ("--screen", "glm")
# Ours on 20,000 variants; PLINK on as many as it does in a few seconds.
CASES = [
    replace(case, variants=20_000)
    for case in (
        Case("glm, binary", ours=GLM, plink=["--epistasis"], plink_variants=500),
        Case(
            "glm, quantitative",
            data=QUANTITATIVE,
            ours=GLM,
            plink=["--epistasis"],
            plink_variants=1200,
        ),
        Case("ueki", ours=("--screen", "ueki"), plink=[FAST], plink_variants=5000),
        Case("boost", ours=("--screen", "boost"), plink=[FAST, "boost"], plink_variants=5000),
        # With a cell minimum, PLINK leaves out the rarer variants before it starts.
        Case(
            "joint-effects",
            ours=("--screen", "joint-effects"),
            plink=[FAST, "joint-effects"],
            plink_variants=5000,
        ),
    )
]
LARGE = [
    replace(case, samples=100_000, variants=3000, plink_variants=case.plink_variants // 5)
    for case in CASES
]


def imputed(samples: int, variants: int) -> Path:
    """A PLINK 2 fileset of calls blurred towards the mean, to an imputation quality near 0.8.

    Its traits are Q, and B for the side of 0 that Q is on.
    """
    import pgenlib

    prefix = harness.WORK / f"imputed-{samples}x{variants}"
    if Path(f"{prefix}.psam").exists():
        return prefix
    rng = np.random.default_rng(1)
    path = os.fsencode(f"{prefix}.pgen")
    with pgenlib.PgenWriter(path, samples, variant_ct=variants, dosage_present=True) as writer:
        for frequency in rng.uniform(0.06, 0.5, variants).astype(np.float32):
            first, second, blur = rng.random((3, samples), np.float32)
            calls = np.add(first < frequency, second < frequency, dtype=np.float32)
            writer.append_dosages(calls + np.square(blur * blur * blur) * (2 * frequency - calls))
    sites = (f"1\t{500 * number}\tsnp{number}\tA\tC\n" for number in range(1, variants + 1))
    Path(f"{prefix}.pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + "".join(sites))
    trait = rng.standard_normal(samples)
    rows = (f"id{number}\t{y:.5f}\t{1 + (y > 0)}\n" for number, y in enumerate(trait))
    Path(f"{prefix}.psam").write_text("#IID\tQ\tB\n" + "".join(rows))
    return prefix


def scan_of_dosages(samples: int, variants: int, threads: int, trait: str) -> list[object]:
    prefix = imputed(samples, variants)
    files = ["--pfile", prefix, "--pheno", f"{prefix}.psam", "--pheno-name", trait]
    return [*harness.OURS, "scan", *files, "--threads", threads, "--out", scan.OUT]


def best_of(repeats: int, work) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def product_seconds(samples: int, variants: int, args: argparse.Namespace) -> float:
    """NumPy's float32 product of one half of the variants with the other, scaled to all pairs."""
    half = variants // 2
    left, right = np.random.default_rng(1).random((2, half, samples), np.float32)
    with threadpool_limits(args.threads):
        return best_of(args.repeats, lambda: left @ right.T) * scan.pairs(variants) / half**2


def dosages(args: argparse.Namespace) -> None:
    print_header(
        "Screen",
        "Samples x variants",
        "Ours",
        "Peak",
        "One product",
        "Products' time",
        "Candidates",
        "Hits",
    )
    for name, samples, variants, trait, flags in (
        ("allelic, screen only", 4862, 8000, "B", ["--no-refit"]),
        ("glm, quantitative", 4862, 8000, "Q", GLM),
        ("glm, quantitative", 100_000, 2500, "Q", GLM),
    ):
        samples = harness.sized(samples, 200)
        variants = harness.sized(variants, 256)
        command = [*scan_of_dosages(samples, variants, args.threads, trait), *flags]
        ours = harness.median([harness.timed(command) for _ in range(args.repeats)])
        product = product_seconds(samples, variants, args)
        record = harness.run_record(scan.OUT)
        print_row(
            name,
            f"{samples:,} x {variants:,}",
            f"{ours.seconds:.1f} s",
            ours.peak,
            f"{product:.1f} s",
            f"{ours.seconds / product:.1f}",
            f"{record['candidates']:,}",
            f"{record['pairs_reported']:,}",
        )
    print()


def paper_dosages(args: argparse.Namespace) -> None:
    variants = harness.sized(scan.PAPER_VARIANTS, 256)
    scan.time_shard(scan_of_dosages(harness.sized(4862, 200), variants, args.threads, "B"), args)


def recall(prefix: str) -> None:
    """Of the pairs that full fits put below 1e-6, the share that each screen keeps at 1e-4."""
    genotypes = load_genotypes(GenotypeOptions(bfile=prefix), 2)
    trait = np.array([float(x.replace("NA", "nan")) for x in genotypes.source.own_trait[1]])
    calls = genotypes.dosages(slice(None))[:, ~np.isnan(trait)]
    y = trait[~np.isnan(trait)]
    centred = calls[::5] - calls[::5].mean(axis=1, keepdims=True)
    components = np.linalg.svd(centred, full_matrices=False)[2][:10].T
    print_header("Model", "Pairs", "Full fits below 1e-6", "allelic", "glm")
    for name, step, options in (
        ("quantitative", 12, {"pheno": y}),
        ("quantitative, 10 PCs", 10, {"pheno": y, "covar": components}),
        ("binary, 10 PCs", 16, {"pheno": (y > np.median(y)) * 1.0, "covar": components}),
    ):
        options |= {"genotypes": calls[::step].T, "report_p": 1e-6}
        every = gpu_epistasis.scan(**options, screen="glm", screen_p=1).run
        kept = (
            gpu_epistasis.scan(**options, screen=s).run["pairs_reported"]
            for s in ("allelic", "glm")
        )
        total = every["pairs_reported"]
        print_row(
            name, f"{every['pairs_total']:,}", total, *(f"{count / total:.1%}" for count in kept)
        )


def main() -> None:
    arguments = scan.parser(__doc__)
    arguments.add_argument("parts", nargs="*", default=["speed", "large", "dosages"])
    args = arguments.parse_args()
    harness.start()
    if args.parts[0] == "recall":
        return recall(*args.parts[1:] or sys.exit("Give the mouse fileset's prefix."))
    parts = {
        "speed": lambda: scan.compare(CASES, scan.simd_kernels(), args),
        "large": lambda: scan.compare(LARGE, scan.simd_kernels()[:1], args),
        "dosages": lambda: dosages(args),
        "paper": lambda: paper_dosages(args),
    }
    for part in args.parts:
        parts[part]()
    return None


if __name__ == "__main__":
    main()
