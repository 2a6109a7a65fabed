"""The mixed model: its calibration on the mice, the screen's recall, and its cost.

python bench/mixed.py inflation tail recall gxe speed sparse
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import real_data
from harness import (
    OURS,
    WORK,
    median,
    print_header,
    print_row,
    run_record,
    sized,
    start,
    study,
    timed,
)

import gpu_epistasis
from gpu_epistasis.arrays import strings
from gpu_epistasis.formats.genotypes.plink1 import write_bed, write_bim, write_fam
from gpu_epistasis.formats.genotypes.source import Samples, Variants, pack_calls

MODELS = {
    "no mixed model": {},
    "additive": {"mixed_model": True, "components": "additive"},
    "default": {"mixed_model": True},
}


def mouse_study(table: pd.DataFrame, trait: str) -> dict:
    kept = table[["FID", "IID"]][: sized(len(table), 150)]
    return {"bfile": real_data.mouse(), "pheno": table, "pheno_name": trait, "keep": kept}


def inflation(options: argparse.Namespace) -> None:
    """Lambda of 10,000 random pairs, whose standard error is 0.02."""
    table = real_data.mouse_table(real_data.MOUSE_TRAITS | real_data.MOUSE_HALVES)
    print_header("Trait", "Mice", "Lambda without the model", "With it", "Additive", "Epistatic")
    for trait in table.columns[3:][: sized(8, 1)]:
        plain, mixed = (
            gpu_epistasis.scan(
                **mouse_study(table, trait), screen="glm", dry_run=True, **model
            ).record
            for model in (MODELS["no mixed model"], MODELS["default"])
        )
        shares = [f"{part.share:.2f} ± {part.se:.2f}" for part in mixed.mixed.components[1:]]
        lambdas = [f"{record.lambda_refit:.2f}" for record in (plain, mixed)]
        print_row(trait, f"{mixed.samples:,}", *lambdas, *shares)


def background(rng: np.random.Generator, calls: np.ndarray, epistatic: float) -> np.ndarray:
    """1,000 variants and 10,000 pairs of small effect, and noise."""
    centred = (calls - calls.mean(axis=0)).astype(np.float32)
    variants = centred.shape[1]
    additive = centred[:, rng.choice(variants, 1000)] @ rng.standard_normal(1000)
    first, second = rng.choice(variants, (2, 10_000))
    pairs = (centred[:, first] * centred[:, second]) @ rng.standard_normal(10_000)
    noise = rng.standard_normal(len(calls))
    parts = [(0.4, additive), (epistatic, pairs), (0.6 - epistatic, noise)]
    return sum(np.sqrt(share) * part / part.std() for share, part in parts)


def among(panel: real_data.Panel, places: np.ndarray) -> dict:
    """All of the genome gives the relationships, and these variants are scanned."""
    some = panel.variants["SNP"].iloc[places]
    keywords = {"genotypes": panel.calls, "variants": panel.variants, "set_a": some, "set_b": some}
    return keywords | {"screen": "glm", "no_checks": True}


def tail(options: argparse.Namespace) -> None:
    panel = real_data.common_variants(real_data.mouse(), sized(1000, 150))
    print_header("Background", "Model", "Pairs below 1e-4", "Expected", "Ratio")
    for title, epistatic in (("additive", 0.0), ("additive and epistatic", 0.3)):
        for name in ("additive", "default"):
            observed = 0
            expected = 0.0
            for run in range(options.runs):
                rng = np.random.default_rng(run)
                trait = background(rng, panel.calls, epistatic)
                places = rng.choice(len(panel.variants), sized(1500, 100), replace=False)
                keywords = among(panel, places) | MODELS[name]
                result = gpu_epistasis.scan(**keywords, pheno=trait, screen_p=1e-3)
                observed += (result.pairs["P"] < 1e-4).sum()
                expected += 1e-4 * result.record.pairs_tested
            print_row(
                title, name, f"{observed:,}", f"{expected:,.0f}", f"{observed / expected:.2f}"
            )


def recall(options: argparse.Namespace) -> None:
    """Of the pairs that a refit of every pair puts below 1e-6."""
    print_header("Pairs", "Refitted", "Below 1e-6", "Kept by the screen", "Share")
    table = real_data.mouse_table()
    variants = pd.read_csv(f"{real_data.mouse()}.bim", sep=r"\s+", header=None)
    around = variants[(variants[0] == 17) & (variants[3] < 60_000_000)][1][: sized(1000, 20)]
    region = {"set_a": around, "set_b": around, "screen": "glm", "no_checks": True}
    studies = {
        f"{trait}, chromosome 17 up to 60 Mb": mouse_study(table, trait) | region
        for trait in ("CD8", "CD8_high")
    }
    panel = real_data.common_variants(real_data.mouse(), sized(1000, 150))
    rng = np.random.default_rng(1)
    starts = rng.choice(len(panel.variants) - 10, sized(24, 4), replace=False)
    centred = panel.calls[:, starts] - panel.calls[:, starts].mean(axis=0)
    products = centred[:, ::2] * centred[:, 1::2]
    trait = background(rng, panel.calls, 0.3) + 0.22 * (products / products.std(axis=0)).sum(axis=1)
    places = np.unique(starts[:, None] + np.arange(10))
    studies["12 planted pairs and their neighbours"] = among(panel, places) | {"pheno": trait}
    for title, keywords in studies.items():
        every, kept = (
            gpu_epistasis.scan(**keywords, mixed_model=True, screen_p=p).pairs for p in (1, 1e-4)
        )
        strong, found = ((pairs["P"] < 1e-6).sum() for pairs in (every, kept))
        print_row(title, f"{len(every):,}", strong, found, f"{found / max(strong, 1):.1%}")


def gxe(options: argparse.Namespace) -> None:
    table = real_data.mouse_table()
    print_header("Trait", "Exposure", "Lambda of step 2 without the model", "With it")
    for trait, exposure in (("CD8", "MCH"), ("CD8", "sex"), ("CD8_high", "MCH"))[: sized(3, 1)]:
        keywords = mouse_study(table, trait) | {"exposure": exposure, "correction": "bonferroni"}
        records = [gpu_epistasis.gxe(**keywords, mixed_model=m).record for m in (False, True)]
        print_row(trait, exposure, *(f"{record.inflation.step2:.2f}" for record in records))


def speed(options: argparse.Namespace) -> None:
    out = WORK / "mixed"
    prefix = study(4862, 20_000, trait="quantitative")
    command = [*OURS, "scan", "--bfile", prefix, "--screen", "glm", "--threads", 2, "--out", out]
    both = [(timed(command), timed([*command, "--mixed-model"])) for _ in range(options.repeats)]
    plain, mixed = map(median, zip(*both, strict=True))
    stages = run_record(out)["timings"]
    print_header("Without the model", "With it", "Ratio", "Of that, the null model", "Peak memory")
    times = [f"{timing.seconds:.1f} s" for timing in (plain, mixed)]
    ratio = f"{mixed.seconds / plain.seconds:.1f}"
    print_row(*times, ratio, f"{stages['mixed_model']:.1f} s", mixed.peak)


def write_sibships(prefix: Path, samples: int, variants: int) -> None:
    """Sibships of one to six, in random order, and the pedigree's relationships."""
    rng = np.random.default_rng(1)
    family = rng.permutation(np.repeat(np.arange(samples), rng.integers(1, 7, samples))[:samples])

    def calls(frequency: float) -> np.ndarray:
        parents = rng.random((samples, 2, 2), np.float32) < frequency
        passed = [parents[family, k, rng.integers(2, size=samples)] for k in (0, 1)]
        return np.sum(passed, axis=0, dtype=np.int8)

    with prefix.with_suffix(".bed").open("wb") as file:
        write_bed(file, (pack_calls(calls(f)[None]) for f in rng.uniform(0.1, 0.5, variants)))
    numbers = np.arange(variants)
    alleles = [strings([allele] * variants) for allele in "AG"]
    names = strings([f"v{k}" for k in numbers])
    with prefix.with_suffix(".bim").open("wb") as file:
        chromosomes = strings((1 + numbers * 22 // variants).astype(str))
        write_bim(file, Variants(chromosomes, 10**6 * (1 + numbers), names, *alleles))
    ids = strings([f"s{k}" for k in range(samples)])
    trait = rng.normal(0, 0.4**0.5, samples)[family] + rng.normal(0, 0.6**0.5, samples)
    with prefix.with_suffix(".fam").open("wb") as file:
        write_fam(file, Samples(ids, ids), map(str, trait))
    prefix.with_suffix(".grm.id").write_text("".join(f"{name}\t{name}\n" for name in ids.tolist()))
    members = pd.DataFrame({"family": family, "row": np.arange(samples)})
    pairs = members.merge(members, on="family").query("row_x >= row_y").drop(columns="family")
    pairs["value"] = np.where(pairs["row_x"] == pairs["row_y"], 1.0, 0.5)
    pairs.to_csv(prefix.with_suffix(".grm.sp"), sep=" ", header=False, index=False)


def sparse(options: argparse.Namespace) -> None:
    prefix = WORK / "sibships"
    write_sibships(prefix, sized(100_000, 300), sized(600, 20))
    out = WORK / "sparse"
    command = [*OURS, "scan", "--bfile", prefix, "--screen", "glm", "--threads", 2, "--out", out]
    print_header("Model", "The null model", "Whole run", "Peak memory", "Lambda", "Additive share")
    for title, flags in (("none", []), ("sparse", ["--mixed-model", "--grm-sparse", prefix])):
        timing = timed([*command, *flags])
        record = run_record(out)
        null = f"{record['timings']['mixed_model']:.1f} s" if flags else ""
        share = f"{record['h2']:.3f}" if flags else ""
        print_row(
            title, null, f"{timing.seconds:.1f} s", timing.peak, f"{record['lambda']:.2f}", share
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (inflation, tail, recall, gxe, speed, sparse)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--repeats", type=int, default=3)
    chosen = parser.parse_args()
    logging.getLogger("gpu_epistasis").addHandler(logging.NullHandler())
    start()
    for name in chosen.parts:
        parts[name](chosen)
        print()
