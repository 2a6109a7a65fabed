"""The two-step test's family-wise error in other models: python bench/gxe_errors.py [REPLICATES].

2,000 samples, 30% exposed, and 500 independent variants without any effect. The bins are by
significance, with Bonferroni's correction.
"""

import sys
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
from gxe_power import percentages
from harness import print_header, print_row, start

import gpu_epistasis
from gpu_epistasis.analyses.gxe.options import GxeOptions
from gpu_epistasis.analyses.gxe.two_step import Steps, two_step

SAMPLES = 2000
VARIANTS = 500
OPTIONS = GxeOptions(bfile="unused", exposure="E", correction="bonferroni")


def scanned(calls: np.ndarray, columns: dict[str, np.ndarray], **options) -> dict[str, np.ndarray]:
    """The per-variant results, with each P as minus log10 P."""
    table = pd.DataFrame({"IID": np.arange(SAMPLES).astype(str), **columns})
    genotypes = {"genotypes": calls, "samples": table[["IID"]], "pheno": table, "pheno_name": "Y"}
    result = gpu_epistasis.gxe(**genotypes, exposure="E", strategy="one-step", threads=1, **options)
    numbers = result.variants.select_dtypes(float).items()
    return {name: (-np.log10(x) if "P_Value" in name else x).to_numpy() for name, x in numbers}


def errs(values: dict[str, np.ndarray], **choices) -> bool:
    options = replace(OPTIONS, **choices)
    log10p = Steps(options.step1, options.robust).tests(values, 1)
    return two_step(log10p, options.binning, len).significant.any()


def one_replicate(rng: np.random.Generator) -> dict[str, bool]:
    calls = rng.binomial(2, rng.uniform(0.2, 0.5, VARIANTS), (SAMPLES, VARIANTS)).astype(np.int8)
    exposed = rng.binomial(1, 0.3, SAMPLES)
    spread = rng.standard_normal(SAMPLES) * (1 + exposed)
    linear = scanned(calls, {"E": exposed, "Y": spread}, robust=True)
    ill = 1 * (0.5 * exposed + rng.logistic(size=SAMPLES) > 0.15)
    logistic = scanned(calls, {"E": exposed, "Y": ill})
    event, end = rng.exponential(size=(2, SAMPLES)) * [np.exp(-0.5 * exposed), np.ones(SAMPLES)]
    times = {"E": exposed, "Y": 1 * (event < end), "T": np.minimum(event, end)}
    on_marginal = linear | {"robust_P_Value_Main": linear["P_Value_Marginal"]}
    return {
        "linear, twice the SD in the exposed, --robust": errs(linear, robust=True),
        "the same, in one step": errs(linear, robust=True, strategy="one-step"),
        "the same, were step 1 the marginal test": errs(on_marginal, robust=True),
        **{
            f"logistic, --step1 {name}": errs(logistic, step1=name)
            for name in ("marginal", "exposure", "combined")
        },
        "Cox": errs(scanned(calls, times, time="T")),
    }


def main(replicates: int = 500) -> None:
    start()
    rng = np.random.default_rng(1)
    outcomes = defaultdict(list)
    for _ in range(replicates):
        for name, outcome in one_replicate(rng).items():
            outcomes[name].append([outcome])
    print_header("Model", "Family-wise error, %")
    for name, rows in outcomes.items():
        print_row(name, *percentages(np.array(rows)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
