"""The speed of `bayes fit` with all pairs: python bench/bayes.py paper|mouse [--threads N].

paper: 4,434 simulated variants x 2,000 animals. mouse: the CD8 trait of GEMMA's example, from
Debian's gemma-doc. The peer is a float32 matrix product over the same pairs, timed in the same run.
"""

import argparse
import gzip
import resource
import statistics
import time
from pathlib import Path
from typing import Any

import harness
import numpy as np
import pandas as pd
from bayes_accuracy import HEADER, assess, print_means
from bayes_population import genetic_trait, population
from harness import OURS, WORK, print_header, print_row, run_record, timed
from threadpoolctl import threadpool_limits

from gpu_epistasis.resources import available_threads, spans

MOUSE = "/usr/share/doc/gemma/example/mouse_hs1940"
# Tall enough for BLAS to reach its full rate, which is then applied to the exact count of pairs.
PRODUCT_ROWS = harness.sized(1024, 16)


def product_seconds(variants: int, samples: int, threads: int) -> list[float]:
    """Timings of one product's worth of arithmetic, over the 2p(p - 1) pairs."""
    columns = np.random.default_rng(1).standard_normal((2 * variants, samples), np.float32)
    result = np.ones((PRODUCT_ROWS, len(columns)), np.float32)
    seconds = []
    with threadpool_limits(threads):
        for rows in spans(5 * PRODUCT_ROWS, PRODUCT_ROWS):
            start = time.perf_counter()
            np.matmul(columns[rows], columns.T, out=result)
            seconds.append(
                (time.perf_counter() - start) * 2 * variants * (variants - 1) / result.size
            )
    return seconds


def fit(prefix: Path, out: Path, threads: int, *options: object) -> dict[str, Any]:
    command = [*OURS, "bayes", "fit", "--bfile", prefix, "--out", out, "--device", "cpu"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    timing = timed([*command, "--threads", threads, *options])
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    record = run_record(out)
    print_row(
        " ".join(map(str, options[:2])),
        f"{record['variants']:,} x {record['samples']:,}",
        f"{record['main_effects'] + record['pair_effects']:,}",
        f"{record['sweeps']}{'' if record['converged'] else ', NOT converged'}",
        f"{timing.seconds:.1f} s",
        f"{after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime:.1f} s",
        timing.peak,
        f"{record['expected']['memory_bytes'] / 1e6:,.0f} MB",
    )
    return record


def print_fit_header() -> None:
    print_header("model", "size", "effects", "sweeps", "wall", "CPU", "peak", "estimated")


def paper(threads: int) -> None:
    rng = np.random.default_rng(1)
    variants = harness.sized(4434, 60)
    herd = population(variants, rng)
    trait = genetic_trait(herd, rng)
    prefix = herd.write(WORK / "cattle", herd.training, trait.phenotypes(0.5, rng))
    validation = herd.write(WORK / "cattle-validation", herd.validation, trait.validation)
    outs = {model: WORK / f"cattle-{model}" for model in ("additive", "dominance", "epistasis")}
    products = product_seconds(variants, len(trait.training), threads)
    print_fit_header()
    records = [fit(prefix, out, threads, "--model", model) for model, out in outs.items()]
    products += product_seconds(variants, len(trait.training), threads)
    product = statistics.median(products)
    sweeps = [s["seconds"] for s in records[-1]["history"]]
    print(f"\nOne product: {product:.2f} s ({min(products):.2f} to {max(products):.2f}).")
    for name, seconds in (("Mean", statistics.mean(sweeps)), ("Slowest", max(sweeps))):
        print(f"{name} sweep: {seconds:.2f} s, or {seconds / product:.1f} products.")
    print(f"Stages in seconds: {records[-1]['timings']}\n")
    print_header(*HEADER)
    for model, out in outs.items():
        print_means(0.5, model, [assess(out, validation, trait)])


def mouse(threads: int) -> None:
    """With the paper's gammas. Of its covariates, this copy of the data has only sex."""
    prefix = WORK / "mouse"
    for suffix in (".bed", ".bim", ".fam"):
        prefix.with_suffix(suffix).write_bytes(
            gzip.decompress(Path(f"{MOUSE}{suffix}.gz").read_bytes())
        )
    rows = [line.split() for line in prefix.with_suffix(".fam").read_text().splitlines()]
    sexes = prefix.with_suffix(".covar")
    sexes.write_text("FID IID SEX\n" + "".join(f"{r[0]} {r[1]} {r[4]}\n" for r in rows))
    models = {"dominance": [], "epistasis": ["--gamma-pairs", 1e-7]}
    print_fit_header()
    for model, more in models.items():
        options = ["--model", model, "--gamma", 0.046, "--covar", sexes, *more]
        fit(prefix, WORK / f"mouse-{model}", threads, *options)
    for model in models:
        describe_findings(WORK / f"mouse-{model}")


def describe_findings(out: Path) -> None:
    effects = pd.read_csv(f"{out}.effects.tsv", sep="\t", dtype={"CHR1": str, "CHR2": str})
    found = effects[effects["SIGNIFICANT"] == "yes"]
    found = found.sort_values("VARIANCE_EXPLAINED", ascending=False)
    print(f"\n{out.name}: significant {run_record(out)['significant']}\n")
    shown = ["KIND", "SNP1", "CHR1", "POS1", "SNP2", "CHR2", "EFFECT", "VARIANCE_EXPLAINED"]
    print(found[[*shown, "EVIDENCE"]].to_string(index=False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["paper", "mouse"])
    parser.add_argument("--threads", type=int, default=available_threads())
    arguments = parser.parse_args()
    harness.start()
    {"paper": paper, "mouse": mouse}[arguments.part](arguments.threads)


if __name__ == "__main__":
    main()
