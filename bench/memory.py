"""Peak memory against --memory, and time against the number of scaffolds.

python bench/memory.py [SHAPE ...] [--scales 1 10]

Each shape first runs under a limit that is too low. If it is refused, it runs again under the
figure that the message names, which is the tightest bound that it will ever have to keep.
"""

import argparse
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import harness
import numpy as np
from harness import OURS, WORK, print_header, print_row, sized, study

from gpu_epistasis.formats.genotypes.plink1 import write_bed
from gpu_epistasis.formats.genotypes.source import pack_calls

OUT = WORK / "memory"
LOW_LIMIT = 160  # MB
QUANTITATIVE = {"trait": "quantitative"}
Shape = tuple[str, list[object]]


def samples(scale: int) -> Shape:
    size = 10_000 * scale
    return f"{size:,} samples", ["scan", "--bfile", study(size, 1500, missing_rate=0.005)]


def variants(scale: int) -> Shape:
    size = 30_000 * scale
    flags = ["--bfile", study(200, size), "--shard", f"1/{4 * scale**2}", "--summary"]
    return f"{size:,} variants", ["scan", *flags]


def hits(scale: int) -> Shape:
    prefix = study(200, round(1000 * scale**0.5), **QUANTITATIVE)
    flags = ["--screen", "glm", "--screen-p", 0.5, "--format", "tsv.gz"]
    return f"{250_000 * scale:,} hits", ["scan", "--bfile", prefix, *flags]


def loci(scale: int) -> Shape:
    prefix = study(200, round(1000 * scale**0.5), **QUANTITATIVE)
    flags = ["--screen", "glm", "--screen-p", 0.1, "--loci-p", 0.1, "--loci-kb", 0, "--loci-r2", 1]
    return f"{50_000 * scale:,} loci", ["scan", "--bfile", prefix, *flags]


def dense(scale: int) -> Shape:
    """Two blocks in strong LD whose tags interact, so that every pair between them is a hit."""
    rng = np.random.default_rng(1)
    prefix = WORK / f"dense-{scale}"
    count = sized(40_000, 1100)
    calls = rng.binomial(2, 0.3, (count, 300)).astype(np.int8)
    tags = rng.binomial(2, 0.4, (2, 300))
    sizes = sized(600, 20), sized(600 * scale, 20)
    for tag, first, size in zip(tags, (0, count // 2), sizes, strict=True):
        block = calls[first : first + size]
        block[:] = np.where(rng.random(block.shape) < 0.97, tag, block)
    status = 1 + (1.5 * np.prod(tags - 0.8, axis=0) + rng.standard_normal(300) > 0)
    with Path(f"{prefix}.bed").open("wb") as file:
        write_bed(file, [pack_calls(calls)])
    Path(f"{prefix}.bim").write_text(
        "".join(f"1 v{k} 0 {3000 * k + 1} A G\n" for k in range(count))
    )
    Path(f"{prefix}.fam").write_text(
        "".join(f"s{i} s{i} 0 0 0 {y}\n" for i, y in enumerate(status))
    )
    flags = ["--bfile", prefix, "--shard", "1/25", "--top", 1000]
    return f"a region of {sizes[0] * sizes[1]:,} hits", ["scan", *flags]


def covariates(scale: int) -> Shape:
    prefix = study(20_000 * scale, 22)
    flags = ["--covar", harness.covariates(prefix, 40), "--screen", "glm", "--screen-p", 0.05]
    return f"40 covariates of {20_000 * scale:,} samples", ["scan", "--bfile", prefix, *flags]


def listed(scale: int) -> Shape:
    prefix = study(200, 20_000, **QUANTITATIVE)
    count = sized(300_000 * scale, 500)
    pairs = np.random.default_rng(1).integers(1, sized(20_000, 1100), (count, 2)).tolist()
    path = WORK / "listed-pairs"
    path.write_text("".join(f"snp{first} snp{second}\n" for first, second in pairs))
    return f"{count:,} listed pairs", ["scan", "--bfile", prefix, "--pairs", path, "--top", 1000]


def genes(scale: int) -> Shape:
    prefix = study(sized(2000 * scale, 100), 440, **QUANTITATIVE)
    path = WORK / "gene-sets"
    members = (" ".join(f"snp{20 * gene + k + 1}" for k in range(8)) for gene in range(8))
    path.write_text("".join(f"G{k} {ids} END\n" for k, ids in enumerate(members)))
    return f"genes, {2000 * scale:,} samples", ["genes", "--bfile", prefix, "--genes", path]


def bayes(scale: int) -> Shape:
    prefix = study(1000, sized(round(400 * scale**0.5), 44), **QUANTITATIVE)
    flags = ["--bfile", prefix, "--model", "epistasis", "--max-sweeps", 3]
    return f"bayes fit, {320_000 * scale:,} effects", ["bayes", "fit", *flags]


SHAPES: dict[str, Callable[[int], Shape]] = {
    shape.__name__: shape
    for shape in (samples, variants, hits, loci, dense, covariates, listed, genes, bayes)
}


def measured(command: list[object]) -> tuple[int, float, str]:
    """The peak in MB, the CPU seconds, and any refusal."""
    figures = WORK / "figures"
    line = [harness.peer("time"), "-q", "-f", "%M %U %S", "-o", figures, *OURS, *command]
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True)
    if done.returncode not in (0, 2):
        sys.exit(done.stderr)
    peak, user, system = map(float, figures.read_text().split())
    refusal = done.stderr.splitlines()[-1] if done.returncode else ""
    return round(peak / 1024), user + system, refusal


def named_figure(refusal: str) -> int:
    """In the binary megabytes of --memory."""
    if found := re.search(r"needs (\d+)M", refusal):
        return int(found[1])
    if not (found := re.search(r"need about ([\d.]+) ([MG])B", refusal)):
        sys.exit(refusal)
    return int(float(found[1]) * (1e6 if found[2] == "M" else 1e9) / 2**20) + 2


def memory_row(shape: Shape) -> None:
    name, command = shape
    limit = LOW_LIMIT
    refusals = []
    while True:
        flags = ["--threads", 1, "--memory", f"{limit}M", "--out", OUT]
        peak, _, refusal = measured([*command, *flags])
        if not refusal:
            break
        refusals.append(f"{limit}M, at {peak}M")
        limit = max(named_figure(refusal), limit + 1)
    print_row(name, "; ".join(refusals), f"{limit}M", f"{peak}M", f"{peak / limit:.2f}")


def scaffold_seconds(scaffolds: int) -> dict[str, float]:
    """A draft genome, with ten variants and one gene on each scaffold."""
    prefix = study(60, 10 * scaffolds, seed=2, **QUANTITATIVE)
    count = len(Path(f"{prefix}.bim").read_text().splitlines())
    lines = (f"scaffold{k // 10} snp{k} 0 {1 + 3000 * (k % 10)} A G\n" for k in range(count))
    Path(f"{prefix}.bim").write_text("".join(lines))
    ranges, two, one = (WORK / name for name in ("ranges", "two-genes", "one-variant"))
    ranges.write_text("".join(f"scaffold{k} 1 90000 G{k}\n" for k in range(count // 10)))
    two.write_text("G1 G2\n")
    one.write_text("snp1 snp2 snp3\n")
    common = ["--bfile", prefix, "--genes", ranges, "--threads", 1, "--out", OUT]
    commands = {
        "genes": ["genes", *common, "--gene-pairs", two, "--similarity", "average"],
        "scan": ["scan", *common, "--set-a", one, "--screen-p", 1e-3, "--loci-p", 1e-3],
        "report": ["report", OUT],
    }
    return {name: measured(command)[1] for name, command in commands.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shapes", nargs="*", default=[*SHAPES, "scaffolds"])
    parser.add_argument("--scales", nargs="+", type=int, default=[1, 10])
    arguments = parser.parse_args()
    harness.start()
    print_header("Run", "Refused under", "Ran under", "Peak", "Share")
    for name in filter(SHAPES.get, arguments.shapes):
        for scale in arguments.scales:
            memory_row(SHAPES[name](scale))
    if "scaffolds" in arguments.shapes:
        few, many = (scaffold_seconds(count) for count in (3000, 30_000))
        print()
        print_header("Command", "3,000 scaffolds", "30,000 scaffolds", "Ratio")
        for name, seconds in few.items():
            print_row(
                name, f"{seconds:.1f} s", f"{many[name]:.1f} s", f"{many[name] / seconds:.1f}"
            )


if __name__ == "__main__":
    main()
