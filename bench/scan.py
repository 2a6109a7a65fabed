"""The pair scan beside PLINK 1.9, as whole processes: python bench/scan.py [PART...].

Parts: headline, covariates, phases, shapes, threads, refits, paper.
The default is all but the last.
"""

import argparse
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import harness
import numpy as np
from harness import OURS, WORK, Timing, median, print_header, print_row, study, timed

from gpu_epistasis import _kernels

SAMPLES = 4862
VARIANTS = 40_000
PAPER_VARIANTS = 357_775
MISSING = {"missing_rate": 0.005}
OUT = WORK / "scan"


@dataclass(frozen=True)
class Case:
    name: str
    samples: int = SAMPLES
    variants: int = VARIANTS
    data: dict[str, Any] = field(default_factory=lambda: MISSING)
    covariates: int = 0
    # PLINK is timed on this many variants, and compared by pairs per second.
    plink_variants: int | None = None
    ours: Sequence[str] = ()
    plink: Sequence[str] = ("--fast-epistasis", "no-ueki")

    @property
    def prefix(self) -> Path:
        return study(self.samples, self.variants, **self.data)


HEADLINE = [Case("complete data", data={}), Case("0.5% missing")]
SHAPES = [
    Case("3.5% missing", data={"missing_rate": 0.035}, plink_variants=5000),
    Case("no LD", data={**MISSING, "block_size": 1}, plink_variants=5000),
    Case("quantitative trait", data={**MISSING, "trait": "quantitative"}, plink_variants=5000),
    Case("400 samples", samples=400, plink_variants=12_000),
    Case("100,000 samples", samples=100_000, variants=8000, plink_variants=1200),
]


def pairs(variants: int) -> int:
    return variants * (variants - 1) // 2


def our_command(case: Case, threads: int, out: Path = OUT) -> list[object]:
    command = [
        *OURS,
        "scan",
        "--bfile",
        case.prefix,
        "--threads",
        threads,
        "--out",
        out,
        *case.ours,
    ]
    if case.covariates:
        command += ["--covar", harness.covariates(case.prefix, case.covariates)]
    return command


def time_plink(case: Case, threads: int) -> Timing:
    variants = case.plink_variants or case.variants
    prefix = study(case.samples, variants, **case.data)
    command = [harness.peer("plink1.9"), "--bfile", prefix, "--allow-no-sex", "--out", OUT]
    if case.data.get("trait") == "quantitative" and "--epistasis" not in case.plink:
        values = np.loadtxt(f"{prefix}.fam", usecols=5)
        command += ["--tail-pheno", np.median(values)]
    return timed([*command, *case.plink, "--threads", threads])


def compare(cases: Sequence[Case], kernels: Sequence[str], args: argparse.Namespace) -> None:
    print_header(
        "Case", "Kernel", "Ours", "Range", "Pair-samples/s", "Peak", "PLINK", "Its peak", "Ratio"
    )
    for given in cases:
        case = replace(given, plink_variants=given.plink_variants or args.plink_variants)
        ours: dict[str, list[Timing]] = {kernel: [] for kernel in kernels}
        theirs = []
        for turn in range(args.repeats):
            for kernel in kernels:
                env = {"GPU_EPISTASIS_KERNEL": kernel}
                ours[kernel].append(timed(our_command(case, args.threads), env))
            if turn < args.plink_repeats:
                theirs.append(time_plink(case, args.threads))
        plink = median(theirs)
        used = case.plink_variants or case.variants
        for kernel, timings in ours.items():
            mine = median(timings)
            seconds = [timing.seconds for timing in timings]
            rate = pairs(case.variants) / mine.seconds
            print_row(
                case.name,
                kernel,
                f"{mine.seconds:.1f} s",
                f"{min(seconds):.1f}-{max(seconds):.1f}",
                f"{rate * case.samples:.1e}",
                mine.peak,
                f"{plink.seconds:.1f} s"
                + (f" ({used:,} variants)" if used != case.variants else ""),
                plink.peak,
                f"{rate / (pairs(used) / plink.seconds):,.0f}x",
            )
    print()


def scaling(args: argparse.Namespace) -> None:
    """Two one-thread runs side by side show how much of a second core the machine really has."""
    case = HEADLINE[1]
    runs = []
    for _ in range(args.repeats):
        one, two = (timed(our_command(case, threads)).seconds for threads in (1, 2))
        command = [*our_command(case, 1, WORK / "beside"), "--quiet"]
        with subprocess.Popen(list(map(str, command))):
            runs.append((one, two, timed(our_command(case, 1)).seconds))
    one, two, crowded = np.median(runs, axis=0)
    print_header("1 thread", "2 threads", "Speed-up", "Two separate 1-thread runs")
    print_row(f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}x", f"{2 * one / crowded:.2f}x")
    print()


def refits(args: argparse.Namespace) -> None:
    """With every pair passing, a scan's time is the host's alone."""
    print_header("Refit", "Pairs/s on a thread")
    linear = {**MISSING, "trait": "quantitative"}
    every = ("--screen-p", "1")
    for case in (
        Case("logistic", variants=600, ours=every),
        Case("linear", variants=600, data=linear, ours=every),
        Case("linear, 10 covariates", variants=300, data=linear, covariates=10, ours=every),
        Case("logistic, 10 covariates", variants=120, covariates=10, ours=every),
    ):
        seconds = []
        for _ in range(args.repeats):
            timed(our_command(case, 1))
            seconds.append(harness.run_record(OUT)["timings"]["scan"])
        print_row(case.name, f"{pairs(case.variants) / np.median(seconds):,.0f}")
    print()


def with_covariates(args: argparse.Namespace) -> None:
    """PLINK's scan has no covariates, so the peer is our own scan without them."""
    plain = HEADLINE[1]
    commands = [our_command(case, args.threads) for case in (plain, replace(plain, covariates=10))]
    turns = [[timed(command).seconds for command in commands] for _ in range(args.repeats)]
    without, adjusted = np.median(turns, axis=0)
    print_header("No covariates", "10 covariates", "Ratio")
    print_row(f"{without:.1f} s", f"{adjusted:.1f} s", f"{adjusted / without:.2f}")
    print()


def phases(args: argparse.Namespace) -> None:
    """Where a run's time goes. Start-up is what precedes and follows the run's own clock."""
    seconds = timed(our_command(HEADLINE[1], args.threads)).seconds
    parts = harness.run_record(OUT)["timings"]
    parts = {"start-up": seconds - parts.pop("total"), **parts}
    parts["--help"] = median([timed([*OURS, "--help"]) for _ in range(5)]).seconds
    print_header(*parts)
    print_row(*(f"{part:.2f} s" for part in parts.values()))
    print()


def time_shard(command: list[object], args: argparse.Namespace) -> None:
    """The first of --shards. Only its scan is scaled, since every shard reads all the variants."""
    timing = timed([*command, "--shard", f"1/{args.shards}"] if args.shards > 1 else command)
    record = harness.run_record(OUT)
    whole = timing.seconds + (args.shards - 1) * record["timings"]["scan"]
    print_header("Pairs", "Kernel", "Time", "Peak", "Refitted", "All shards in one run")
    print_row(
        f"{record['pairs_total']:,}",
        record["kernel"],
        f"{timing.seconds:.0f} s",
        timing.peak,
        f"{record['pairs_reported']:,}",
        f"{whole / 60:.1f} min",
    )


def paper(args: argparse.Namespace) -> None:
    time_shard(our_command(Case("the paper's study", variants=PAPER_VARIANTS), args.threads), args)


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--threads", type=int, default=2)
    arguments.add_argument("--repeats", type=int, default=3)
    arguments.add_argument("--plink-repeats", type=int, default=1)
    arguments.add_argument("--plink-variants", type=int, help="for PLINK, in place of all")
    arguments.add_argument("--shards", type=int, default=1, help="of the paper's study")
    return arguments


def simd_kernels() -> list[str]:
    return _kernels.supported_kernels()[:-1] or ["portable"]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument(
        "parts",
        nargs="*",
        default=["headline", "covariates", "phases", "shapes", "threads", "refits"],
    )
    args = arguments.parse_args()
    harness.start()
    parts = {
        "headline": lambda: compare(HEADLINE, simd_kernels(), args),
        "covariates": lambda: with_covariates(args),
        "phases": lambda: phases(args),
        "shapes": lambda: compare(SHAPES, simd_kernels()[:1], args),
        "threads": lambda: scaling(args),
        "refits": lambda: refits(args),
        "paper": lambda: paper(args),
    }
    for part in args.parts:
        parts[part]()


if __name__ == "__main__":
    main()
