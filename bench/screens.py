"""The other screens beside PLINK 1.9's: python bench/screens.py [PART...].

Parts: speed, large (100,000 samples), dosages; and with the mouse fileset, recall PREFIX or
mixed PREFIX.
"""

import sys
import time
from dataclasses import replace

import harness
import numpy as np
import scan
from harness import print_header, print_row
from scan import MISSING, Case
from threadpoolctl import threadpool_limits

import gpu_epistasis
from gpu_epistasis.cohort.cohort import load_genotypes
from gpu_epistasis.cohort.options import GenotypeOptions
from gpu_epistasis.engine.backend import Screening
from gpu_epistasis.engine.cpu import CpuBackend
from gpu_epistasis.engine.operands import dosage_bound
from gpu_epistasis.engine.packing import Layout, pack
from gpu_epistasis.engine.tiles import Tile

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


def imputed(samples: int, variants: int) -> np.ndarray:
    """Samples by variants, blurred towards the mean to an imputation quality near 0.8."""
    rng = np.random.default_rng(1)
    means = 2 * rng.uniform(0.05, 0.5, (variants, 1)).astype(np.float32)
    draws = (rng.random((variants, samples), np.float32) < means / 2 for _ in range(2))
    calls = np.add(*draws, dtype=np.float32)
    return (calls + rng.random(calls.shape, np.float32) ** 6 * (means - calls)).T


def best_of(repeats: int, work) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def dosage_row(samples: int, variants: int, repeats: int) -> None:
    """One thread: the whole int8 screen of a tile, against only NumPy's products for it."""
    values = imputed(samples, variants)
    groups = np.arange(samples) % 2
    genotypes = load_genotypes(GenotypeOptions(genotypes=values, maf=0), 2)
    packed = pack(genotypes, np.arange(variants), Layout.of(groups, 2), 2)
    bound = dosage_bound(packed, None, 2)
    half = variants // 2
    tile = Tile(range(half), range(half, variants))
    backend = CpuBackend(Screening(bound, (15.137,) * 3, np.zeros(variants, np.int64)))
    by_group = [np.ascontiguousarray(values[groups == g].T) for g in (0, 1)]
    with threadpool_limits(1):
        theirs = best_of(repeats, lambda: [x[:half] @ x[half:].T for x in by_group])
    ours = best_of(repeats, lambda: backend.screen(tile))
    times = (f"{1e9 * seconds / tile.pairs:,.0f} ns" for seconds in (ours, theirs))
    run = gpu_epistasis.scan(genotypes=values, pheno=groups * 1.0, maf=0, no_refit=True).run
    passed = f"{run['candidates']:,} / {run['pairs_reported']:,}"
    print_row(f"{samples:,}", backend.name, bound.limbs, *times, f"{theirs / ours:.2f}x", passed)


def dosages(repeats: int) -> None:
    print_header(
        "Samples", "Kernel", "Limbs", "Ours", "NumPy float32", "Ratio", "Candidates / hits"
    )
    dosage_row(harness.sized(4862, 200), harness.sized(4096, 256), repeats)
    dosage_row(harness.sized(100_000, 300), harness.sized(768, 128), repeats)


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


def mixed(prefix: str) -> None:
    flags = ["--bfile", prefix, *GLM, "--mixed-model", "--out", scan.OUT]
    timing = harness.timed([*harness.OURS, "scan", *flags])
    record = harness.run_record(scan.OUT)
    names = ["h2", "lambda", "screen_calibration", "screen_recall", "pairs_reported"]
    print_header(*names, "Time")
    print_row(*(f"{record[name]:,.5g}" for name in names), f"{timing.seconds:.0f} s")


def main() -> None:
    arguments = scan.parser(__doc__)
    arguments.add_argument("parts", nargs="*", default=["speed", "large", "dosages"])
    args = arguments.parse_args()
    harness.start()
    if on_mice := {"recall": recall, "mixed": mixed}.get(args.parts[0]):
        return on_mice(*args.parts[1:] or sys.exit("Give the mouse fileset's prefix."))
    parts = {
        "speed": lambda: scan.compare(CASES, scan.simd_kernels(), args),
        "large": lambda: scan.compare(LARGE, scan.simd_kernels()[:1], args),
        "dosages": lambda: dosages(args.repeats),
    }
    for part in args.parts:
        parts[part]()
    return None


if __name__ == "__main__":
    main()
