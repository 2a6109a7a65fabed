"""Studies in which no pair interacts, each as the keywords of a scan."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import real_data
from harness import sized
from scipy.special import expit

Random = np.random.Generator
Keywords = dict[str, Any]

VARIANTS = sized(300, 40)
NULLS: dict[str, Callable[[Random], Keywords]] = {}


def null(title: str) -> Callable[[Callable[[Random], Keywords]], Callable[[Random], Keywords]]:
    def register(make: Callable[[Random], Keywords]) -> Callable[[Random], Keywords]:
        NULLS[title] = make
        return make

    return register


def calls(rng: Random, samples: int, variants: int = VARIANTS) -> np.ndarray:
    return rng.binomial(2, rng.uniform(0.06, 0.5, variants), (samples, variants)).astype(float)


def keywords(genotypes: np.ndarray, trait: np.ndarray, **options: Any) -> Keywords:
    """Variants 0, 20, 40 and so on are neighbours, 2 Mb apart."""
    k = np.arange(genotypes.shape[1])
    positions = 1 + k // 20 * 2_000_000
    variants = pd.DataFrame({"SNP": k.astype(str), "CHR": 1 + k % 20, "POS": positions})
    return {"genotypes": genotypes, "variants": variants, "pheno": trait, "screen": "glm"} | options


def cases(rng: Random, samples: int, count: int) -> np.ndarray:
    return (rng.permutation(samples) < count).astype(float)


def in_ld(rng: Random, samples: int) -> np.ndarray:
    genotypes = calls(rng, samples)
    haplotypes = rng.random((samples, 2)) < 0.4
    copied = np.where(rng.random((samples, 2)) < 0.7, haplotypes, rng.random((samples, 2)) < 0.4)
    genotypes[:, 0] = haplotypes.sum(axis=1)
    genotypes[:, 20] = copied.sum(axis=1)
    return genotypes


def tagging(rng: Random, frequency: float, samples: int = 2000) -> tuple[np.ndarray, np.ndarray]:
    """Genotypes with two unlinked tags, and the variant that lies on their joint haplotype."""
    genotypes = calls(rng, samples, VARIANTS // 3 + 30)
    first, second = rng.random((2, samples, 2)) < frequency
    genotypes[:, 0] = first.sum(axis=1)
    genotypes[:, 20] = second.sum(axis=1)
    return genotypes, (first & second).sum(axis=1)


@null("A normal trait")
def normal(rng: Random) -> Keywords:
    return keywords(calls(rng, 1000), rng.standard_normal(1000))


@null("A dominant variant, and one in LD with it")
def dominant(rng: Random) -> Keywords:
    genotypes = in_ld(rng, 2000)
    return keywords(genotypes, 1.2 * (genotypes[:, 0] > 0) + rng.standard_normal(2000))


@null("The same, imputed")
def dominant_dosages(rng: Random) -> Keywords:
    genotypes = in_ld(rng, 2000)
    trait = 1.5 * (genotypes[:, 0] > 0) + rng.standard_normal(2000)
    certainty = rng.beta(4, 0.5, genotypes.shape)
    return keywords(certainty * genotypes + (1 - certainty) * genotypes.mean(axis=0), trait)


@null("The same, binary, with 2% missing calls")
def dominant_binary(rng: Random) -> Keywords:
    genotypes = in_ld(rng, 3000)
    trait = rng.random(3000) < expit(2.5 * (genotypes[:, 0] > 0) - 2)
    genotypes[rng.random(genotypes.shape) < 0.02] = np.nan
    return keywords(genotypes, trait.astype(float))


@null("A strong recessive variant")
def recessive(rng: Random) -> Keywords:
    genotypes = calls(rng, 2000)
    genotypes[:, 0] = rng.binomial(2, 0.12, 2000)
    return keywords(genotypes, 4.0 * (genotypes[:, 0] == 2) + rng.standard_normal(2000))


@null("A third variant that the product tags")
def third(rng: Random) -> Keywords:
    genotypes, causal = tagging(rng, 0.4)
    genotypes[:, 2] = causal
    return keywords(genotypes, 0.7 * causal + rng.standard_normal(2000))


@null("The same, too rare for --maf")
def rare_third(rng: Random) -> Keywords:
    genotypes, causal = tagging(rng, 0.15)
    genotypes[:, 2] = causal
    return keywords(genotypes, 1.5 * causal + rng.standard_normal(2000))


@null("The same, beside 15 stronger variants")
def buried_third(rng: Random) -> Keywords:
    genotypes, causal = tagging(rng, 0.4, 8000)
    genotypes[:, 2] = causal
    others = genotypes[:, -15:] / genotypes[:, -15:].std(axis=0)
    return keywords(genotypes, 3.0 * causal + 1.6 * others.sum(axis=1) + rng.standard_normal(8000))


@null("An effect in one ancestry")
def ancestry(rng: Random) -> Keywords:
    shared = rng.uniform(0.1, 0.9, VARIANTS)
    frequencies = rng.beta(9 * shared, 9 * (1 - shared), (2, VARIANTS))
    frequencies[:, 0] = 0.4
    minority = (np.arange(2000) < 400).astype(int)
    genotypes = rng.binomial(2, frequencies[minority])
    trait = minority + 0.6 * genotypes[:, 0] * (1 - minority) + rng.standard_normal(2000)
    return keywords(genotypes, trait, covar=minority * 1.0)


@null("A curved effect of admixture")
def curved(rng: Random) -> Keywords:
    ends = rng.uniform(0.05, 0.95, (2, VARIANTS))
    share = rng.random(2000)[:, None]
    genotypes = rng.binomial(2, share * ends[0] + (1 - share) * ends[1])
    trait = 3 * (share[:, 0] - 0.5) ** 2 + rng.standard_normal(2000)
    return keywords(genotypes, trait, covar=share)


@null("A log-normal trait")
def lognormal(rng: Random) -> Keywords:
    return keywords(calls(rng, 1000), np.exp(rng.standard_normal(1000)))


@null("90% zeros")
def zeros(rng: Random) -> Keywords:
    return keywords(calls(rng, 1000), rng.exponential(size=1000) * (rng.random(1000) < 0.1))


@null("Outliers (t with 3 df)")
def outliers(rng: Random) -> Keywords:
    return keywords(calls(rng, 1000), rng.standard_t(3, 1000))


@null("A variant that changes the variance")
def variance(rng: Random) -> Keywords:
    genotypes = calls(rng, 1000)
    genotypes[:, 0] = rng.binomial(2, 0.15, 1000)
    return keywords(genotypes, rng.standard_normal(1000) * 2.0 ** genotypes[:, 0])


@null("A variant that multiplies a skewed trait")
def multiplied(rng: Random) -> Keywords:
    genotypes = calls(rng, 1000)
    genotypes[:, 0] = rng.binomial(2, 0.15, 1000)
    return keywords(genotypes, rng.exponential(size=1000) * 2.0 ** genotypes[:, 0])


@null("`--robust`, 300 samples")
def robust(rng: Random) -> Keywords:
    return keywords(calls(rng, 300), rng.standard_normal(300), robust=True)


@null("`--robust`, 60 cases in 2,000")
def robust_cases(rng: Random) -> Keywords:
    return keywords(calls(rng, 2000), cases(rng, 2000, 60), robust=True)


@null("`--adjust residual`, 1% cases")
def residual(rng: Random) -> Keywords:
    covariate = rng.standard_normal(2000)
    return keywords(calls(rng, 2000), cases(rng, 2000, 20), covar=covariate, adjust="residual")


@null("50 cases and 50 controls, often separated")
def separated(rng: Random) -> Keywords:
    return keywords(calls(rng, 100), cases(rng, 100, 50))


@null("`--screen boost`, 50 cases and 50 controls")
def boost(rng: Random) -> Keywords:
    return keywords(calls(rng, 100), cases(rng, 100, 50), screen="boost")


@null("`--screen boost`, a covariate that follows the variants")
def boost_covariate(rng: Random) -> Keywords:
    minority = (np.arange(2000) < 500).astype(int)
    genotypes = rng.binomial(2, rng.uniform(0.2, 0.8, (2, VARIANTS // 4))[minority])
    trait = rng.random(2000) < expit(1.5 * minority - 1)
    return keywords(genotypes, trait.astype(float), covar=minority * 1.0, screen="boost")


@null("Inbred lines, `--no-refit`")
def inbred(rng: Random) -> Keywords:
    genotypes = 2 * rng.binomial(1, rng.uniform(0.2, 0.5, VARIANTS // 10), (300, VARIANTS // 10))
    return keywords(genotypes, cases(rng, 300, 150), screen="allelic", no_refit=True)


@cache
def mice() -> real_data.Panel:
    return real_data.common_variants(real_data.mouse(), sized(700, 200))


@cache
def humans() -> real_data.Panel:
    return real_data.common_variants(real_data.human())


def with_a_locus(
    rng: Random, panel: real_data.Panel, effects: list[float], is_typed: bool, **options: Any
) -> Keywords:
    """One causal variant. Its neighbours are scanned, and a tenth of the rest is in the file."""
    count = len(panel.variants)
    causal = rng.choice(np.flatnonzero(np.abs(panel.calls.mean(axis=0) - 1) < 0.5))
    distances = np.abs(np.arange(count) - causal)
    near = np.argsort(distances, kind="stable")[: VARIANTS // 2]
    kept = np.union1d(near, np.arange(0, count, count // VARIANTS // 3))
    copies = [k for k in near if abs(np.corrcoef(*panel.calls[:, [k, causal]].T)[0, 1]) > 0.95]
    typed = panel.take(kept if is_typed else np.setdiff1d(kept, copies))
    trait = np.array(effects)[panel.calls[:, causal]] + rng.standard_normal(len(panel.calls))
    if options.get("mixed_model"):
        background = panel.calls[:, rng.choice(count, 500)] @ rng.standard_normal(500)
        trait += 0.8 * background / background.std()
    scanned = pd.Series(panel.variants["SNP"].to_numpy()[near])
    return {
        "genotypes": typed.calls,
        "variants": typed.variants,
        "pheno": trait,
        "screen": "glm",
        "set_a": scanned[scanned.isin(typed.variants["SNP"])],
    } | options


@null("Mice, mixed model: a dominant variant")
def mouse_dominant(rng: Random) -> Keywords:
    return with_a_locus(rng, mice(), [0.0, 1.2, 1.0], is_typed=True, mixed_model=True)


@null("Mice, mixed model: an untyped variant")
def mouse_untyped(rng: Random) -> Keywords:
    return with_a_locus(rng, mice(), [0.0, 2.5, 4.0], is_typed=False, mixed_model=True)


@null("Humans: an untyped variant")
def human_untyped(rng: Random) -> Keywords:
    return with_a_locus(rng, humans(), [0.0, 3.0, 6.0], is_typed=False)
