"""How often `gxe` finds an interaction where there is none, with its power beside that.

python bench/gxe_errors.py [RUNS] [--models linear,logistic,cox] [--nulls TEXT] [--seed N]

The studies are in gxe_nulls.py. Each run has default options but for Bonferroni's correction,
since the variants are independent. "Wald" is the paper's rule on the same fits: the marginal test,
then the model's own interaction test. The tails count step 2's P-values at the variants without
any effect, as observed over expected. A quarter as many runs have a planted interaction.
"""

import argparse
import logging
from dataclasses import replace

import numpy as np
from gxe_nulls import ALL_MODELS, NULLS, trait_columns
from harness import print_header, print_row, start

from gpu_epistasis.analyses.gxe.options import GxeOptions
from gpu_epistasis.analyses.gxe.scan import scan_cohort
from gpu_epistasis.analyses.gxe.two_step import two_step
from gpu_epistasis.analyses.run import start_run
from gpu_epistasis.arrays import strings
from gpu_epistasis.cohort.cohort import Cohort
from gpu_epistasis.cohort.covariates import design
from gpu_epistasis.cohort.sample_table import Variable
from gpu_epistasis.cohort.selection import Sieve, select_genotypes
from gpu_epistasis.cohort.trait import Trait
from gpu_epistasis.formats.genotypes.source import GenotypeSource, Samples, Variants, pack_calls
from gpu_epistasis.results.records.gxe import GxeRecord

OPTIONS = GxeOptions(bfile="unused", exposure="E", maf=0, correction="bonferroni", threads=1)
TAILS = (1e-3, 1e-4, 1e-5)


class PackedCalls(GenotypeSource):
    """Reading tables and joining ids would take most of a small study's time."""

    def __init__(self, calls):
        ids, names = (strings(np.arange(count)) for count in calls.shape)
        ones = strings(np.ones(len(names), int))
        self.samples = Samples(ids, ids)
        self.variants = Variants(ones, np.arange(len(names)) + 1, names, ones, ones)
        self._packed = pack_calls(np.ascontiguousarray(calls.T))

    def read_packed(self, variants):
        return self._packed[variants]


def memory_genotypes(calls):
    return select_genotypes(OPTIONS, PackedCalls(calls), Sieve(len(calls), "samples"), 1)


def memory_cohort(genotypes, columns, covariates=None):
    """`columns` has the trait Y, the exposure E, and perhaps the time T."""

    def variable(name, values):
        if values.dtype.kind != "U":
            return Variable(name, name, values.astype(float))
        levels, codes = np.unique(values, return_inverse=True)
        return Variable(name, name, codes.astype(float), tuple(levels.tolist()))

    trait = Trait("Y", columns["Y"].dtype.kind == "i", columns["Y"].astype(float))
    flags = {"--exposure": "E", "--time": "T"}
    extras = {
        flag: variable(name, columns[name]) for flag, name in flags.items() if name in columns
    }
    others = [variable(name, values) for name, values in (covariates or {}).items()]
    return Cohort(genotypes, trait, design(others, len(trait.values)), extras)


def scan(draw, model, planted, rng):
    study = draw(rng)
    columns = trait_columns(study, model, planted, rng) | {"E": study.exposure}
    cohort = memory_cohort(memory_genotypes(study.calls), columns, study.covariates)
    options = replace(OPTIONS, time="T" if model == "cox" else None)
    with start_run("gxe", GxeRecord, options) as run:
        return scan_cohort(cohort, options, run)


def wald_discoveries(result):
    log10p = result.variants[["LOG10P_Marginal", "LOG10P_Interaction"]].to_numpy().T
    tests = two_step(log10p, OPTIONS.binning, len)
    return tests.variants[tests.significant]


def percent(outcomes):
    """With its Monte Carlo standard error."""
    share = np.mean(outcomes)
    return f"{100 * share:.1f} ± {100 * np.sqrt(share * (1 - share) / len(outcomes)):.1f}"


def measure(draw, model, runs, rng):
    """The errors [run, rule], step 2's P-values, and the planted interactions found [run, rule]."""
    errors = []
    p_values = []
    for _ in range(runs):
        result = scan(draw, model, False, rng)
        record = result.record
        wald = len(wald_discoveries(result))
        errors.append([wald > 0, record.significant > 0, "holds" in record.verdicts])
        p_values.append(result.variants["P_Value_Score"].to_numpy()[1:])
    found = []
    for _ in range(-(-runs // 4)):
        result = scan(draw, model, True, rng)
        holding = result.tests.variants[result.twostep["VERDICT"] == "holds"]
        found.append([1 in wald_discoveries(result), 1 in holding])
    return np.array(errors), np.concatenate(p_values), np.array(found)


def cells(errors, p_values, found):
    tested = np.count_nonzero(~np.isnan(p_values))
    tails = [f"{np.count_nonzero(p_values < level)}/{tested * level:.3g}" for level in TAILS]
    power = [f"{100 * share:.0f}" for share in found.mean(axis=0)]
    return [*map(percent, errors.T), *tails, *power]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="?", type=int, default=200)
    parser.add_argument("--models", default=",".join(ALL_MODELS))
    parser.add_argument("--nulls", default="", help="only those whose name has this text")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    start()
    logging.disable(logging.WARNING)
    print_header(
        "Null",
        "Model",
        "Wald, %",
        "Significant, %",
        "Holds, %",
        *(f"P < {level:g}" for level in TAILS),
        "Power: Wald, %",
        "Power: holds, %",
    )
    rows = []
    for number, (name, (draw, models)) in enumerate(NULLS.items()):
        for model in models:
            if model in arguments.models.split(",") and arguments.nulls in name:
                rng = np.random.default_rng([arguments.seed, number, ALL_MODELS.index(model)])
                rows.append(measure(draw, model, arguments.runs, rng))
                print_row(name, model, *cells(*rows[-1]))
    print_row("all", "", *cells(*map(np.concatenate, zip(*rows, strict=True))))


if __name__ == "__main__":
    main()
