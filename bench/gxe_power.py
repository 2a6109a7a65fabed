"""The two-step paper's simulations (Kawaguchi et al. 2023), through the scan's own code.

python bench/gxe_power.py [--replicates N] [--seed N] [--processes N]

2,000 samples and 25,000 variants in blocks of 50. One variant interacts with a binary exposure;
others, each in its own block, have only a marginal effect. A hit in the first block counts for
power, and a hit in any other as a family-wise error. The paper took its blocks' LD from 1000
Genomes; here it comes from the package's simulator.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import WORK, print_header, print_row, sized, start
from threadpoolctl import threadpool_limits

from gpu_epistasis.analyses.gxe.fitter import Fitter
from gpu_epistasis.analyses.gxe.linkage import SimpleM
from gpu_epistasis.analyses.gxe.options import GxeOptions
from gpu_epistasis.analyses.gxe.scan import fit_variants
from gpu_epistasis.analyses.gxe.study import make_study
from gpu_epistasis.analyses.gxe.two_step import Steps, two_step
from gpu_epistasis.analyses.run import start_run
from gpu_epistasis.arrays import Floats, strings
from gpu_epistasis.cohort.cohort import Cohort, load_genotypes
from gpu_epistasis.cohort.covariates import design
from gpu_epistasis.cohort.sample_table import Variable
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.cohort.trait import Trait
from gpu_epistasis.engine.instruction_sets import cpu_kernel
from gpu_epistasis.formats.genotypes.plink1 import write_bed, write_bim, write_fam
from gpu_epistasis.formats.genotypes.source import Samples, pack_calls
from gpu_epistasis.results.records.gxe import GxeRecord
from gpu_epistasis.simulation.genotypes import make_genome, simulate_calls

SAMPLES = sized(2000, 200)
VARIANTS = sized(25_000, 5000)
BLOCK = 50
CAUSAL = 24
CAUSAL_FREQUENCY = 0.231
EXPOSED = 0.3
R2_GENOTYPE = 0.01
R2_EXPOSURE = 0.005
R2_INTERACTION = 0.01
REPLICATES_PER_GENOME = sized(20, 2)

OPTIONS = GxeOptions(bfile=WORK / "gxe-power", exposure="E", maf=0, threads=1)
METHODS = {
    "One-step": replace(OPTIONS, strategy="one-step"),
    "Rank, Bonferroni": replace(OPTIONS, strategy="rank", correction="bonferroni"),
    "Rank, simpleM": replace(OPTIONS, strategy="rank"),
    "Significance, Bonferroni": replace(OPTIONS, correction="bonferroni"),
    "Significance, simpleM": OPTIONS,
}
# (marginal-only loci, the variance each explains): the power that the paper's text gives.
SCENARIOS = {
    (10, 0.01): "one-step 45, rank 85",
    (20, 0.01): "one-step 45",
    (40, 0.01): "one-step 45, significance 80-81",
    (80, 0.01): "one-step 45, rank 64",
    (10, 0.04): "rank 70, significance 80-81",
    (20, 0.02): "significance 80-81",
    (80, 0.005): "rank 80, significance 80-81",
}


def new_genotypes(prefix: str, rng: np.random.Generator) -> Genotypes:
    genome = make_genome(VARIANTS, 0.05, BLOCK, rng)
    genome = replace(genome, block_starts=np.arange(0, VARIANTS, BLOCK))
    genome.frequencies[CAUSAL] = CAUSAL_FREQUENCY
    calls = np.array([row for row, _ in simulate_calls(genome, SAMPLES, 0.01, 0.0, rng)])
    ids = strings(np.arange(SAMPLES) + 1)
    with Path(f"{prefix}.bed").open("wb") as file:
        write_bed(file, [pack_calls(calls)])
    with Path(f"{prefix}.bim").open("wb") as file:
        write_bim(file, genome.variants)
    with Path(f"{prefix}.fam").open("wb") as file:
        write_fam(file, Samples(ids, ids), ["-9"] * SAMPLES)
    return load_genotypes(replace(OPTIONS, bfile=prefix), 1)


def new_cohort(genotypes: Genotypes, loci: int, r2: float, rng: np.random.Generator) -> Cohort:
    """Each term is standardised, so that its coefficient is the root of its share of variance."""
    calls = genotypes.dosages(CAUSAL + BLOCK * np.arange(1 + loci)).astype(np.float64)
    causal, *others = (calls - calls.mean(axis=1, keepdims=True)) / calls.std(axis=1, keepdims=True)
    exposed = rng.binomial(1, EXPOSED, SAMPLES).astype(np.float64)
    exposure = (exposed - EXPOSED) / np.sqrt(EXPOSED * (1 - EXPOSED))
    shares = [R2_GENOTYPE, R2_EXPOSURE, R2_INTERACTION, *[r2] * loci]
    terms = [causal, exposure, causal * exposure, *others, rng.standard_normal(SAMPLES)]
    trait = Trait("Y", False, np.sqrt([*shares, 1 - sum(shares)]) @ np.array(terms))
    return Cohort(
        genotypes, trait, design([], SAMPLES), {"--exposure": Variable("E", "E", exposed)}
    )


def one_replicate(cohort: Cohort) -> list[tuple[bool, bool]]:
    """For each method, whether it found the interaction, and whether it made an error."""
    genotypes = cohort.genotypes
    outcomes = []
    simplem = SimpleM(genotypes.source, genotypes.sample_rows, OPTIONS.simplem_c)
    with start_run("gxe", GxeRecord, OPTIONS) as run:
        study = make_study(cohort, OPTIONS)
        fitter = Fitter(study, cpu_kernel(), False, False, OPTIONS.min_alleles)
        _, log10p = fit_variants(genotypes, fitter, Steps(), run)
        for options in METHODS.values():
            tests = two_step(log10p, options.binning, simplem if options.simplem else len)
            hits = tests.variants[tests.significant]
            outcomes.append(((hits < BLOCK).any(), (hits >= BLOCK).any()))
    return outcomes


def one_genome(rng: np.random.Generator) -> Floats:
    """outcomes[scenario, replicate, method, found or erred]"""
    with TemporaryDirectory(dir=WORK) as folder, threadpool_limits(1):
        genotypes = new_genotypes(f"{folder}/genome", rng)
        cohorts = [
            [new_cohort(genotypes, *scenario, rng) for _ in range(REPLICATES_PER_GENOME)]
            for scenario in SCENARIOS
        ]
        return np.array([list(map(one_replicate, row)) for row in cohorts], np.float64)


def percentages(outcomes: Floats) -> list[str]:
    """The mean of each column, and its Monte Carlo standard error."""
    means = outcomes.mean(axis=0)
    errors = outcomes.std(axis=0, ddof=1) / np.sqrt(len(outcomes))
    return [f"{100 * m:.1f} ± {100 * e:.1f}" for m, e in zip(means, errors, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    start()
    genomes = -(-arguments.replicates // REPLICATES_PER_GENOME)
    rngs = np.random.default_rng(arguments.seed).spawn(genomes)
    with ProcessPoolExecutor(arguments.processes) as pool:
        outcomes = np.concatenate(list(pool.map(one_genome, rngs)), axis=1)

    print(f"Power, %, in {outcomes.shape[1]} replicates\n")
    print_header("Marginal-only loci", "R2 of each", *METHODS, "The paper")
    for results, (scenario, paper) in zip(outcomes, SCENARIOS.items(), strict=True):
        print_row(*scenario, *percentages(results[:, :, 0]), paper)
    print("\nFamily-wise error, %\n")
    print_header("Marginal-only loci", "R2 of each", *METHODS, "The paper")
    for results, scenario in zip(outcomes, SCENARIOS, strict=True):
        print_row(*scenario, *percentages(results[:, :, 1]), "below 5")
    print_row("all", "", *percentages(outcomes[..., 1].reshape(-1, len(METHODS))), "below 5")


if __name__ == "__main__":
    main()
