"""Small studies whose best pair is v0 x v1, for one reason or another."""

import numpy as np
import pandas as pd

import gpu_epistasis as ge

SAMPLES = 1500


def calls(rng, variants=12, samples=SAMPLES):
    """Samples by variants."""
    return rng.binomial(2, rng.uniform(0.25, 0.45, variants), (samples, variants)).astype(float)


def scan(genotypes, trait, chromosomes=None, **options):
    """Each variant has its own chromosome unless told otherwise, and they lie 3 Mb apart."""
    numbers = np.arange(genotypes.shape[1])
    variants = pd.DataFrame(
        {
            "SNP": [f"v{k}" for k in numbers],
            "CHR": 1 + numbers % 22 if chromosomes is None else chromosomes,
            "POS": 3_000_000 * (1 + numbers),
        }
    )
    defaults = {"screen": "glm", "threads": 1, "variants": variants}
    return ge.scan(genotypes=genotypes, pheno=trait, **defaults | options)


def lead(result, pair=("v0", "v1")):
    return result.loci.set_index(["SNP1", "SNP2"]).loc[pair]


def product(genotypes):
    return np.prod(genotypes[:, :2] - genotypes[:, :2].mean(axis=0), axis=1)


def tagging(rng, frequency=0.4):
    """v2 lies on the haplotype that has the alleles of both v0 and v1."""
    genotypes = calls(rng)
    first, second = rng.random((2, SAMPLES, 2)) < frequency
    genotypes[:, :3] = np.array([first, second, first & second]).sum(axis=2).T
    return genotypes
