"""The time of `report` and of `power`: python bench/report.py [MOUSE_PREFIX]."""

import sys
from pathlib import Path

import harness
from harness import OURS, WORK, print_header, print_row, timed

OUT = WORK / "report"
# The two-stage paper's Figure 1, then the four panels of its Figure 2.
FIGURES = [
    ("additive-additive", 0.2),
    ("additive-additive", 0.5),
    ("pure-additive", 0.5),
    ("dominant-dominant", 0.5),
    ("recessive-recessive", 0.5),
]


def pages(prefix: Path | str, screen_p: float) -> None:
    print_header("Pairs", "Format", "Scan", "Report", "Peak", "Page")
    for format in ("tsv", "parquet"):
        flags = ["--bfile", prefix, "--screen-p", screen_p, "--format", format, "--out", OUT]
        scan = timed([*OURS, "scan", *flags])
        report = timed([*OURS, "report", OUT])
        size = Path(f"{OUT}.report.html").stat().st_size
        print_row(
            f"{harness.run_record(OUT)['pairs_reported']:,}",
            format,
            f"{scan.seconds:.0f} s",
            f"{report.seconds:.1f} s",
            report.peak,
            f"{size / 1e6:.2f} MB",
        )
        Path(f"{OUT}.pairs.{format}").unlink()


def curves() -> None:
    print_header("Model", "MAF", "13 effects, 6,000 replicates")
    for model, maf in FIGURES[: harness.sized(len(FIGURES), 1)]:
        flags = ["--model", model, "--maf", maf, "--replicates", harness.sized(6000, 5)]
        timing = timed([*OURS, "power", *flags, "--out", WORK / f"power-{model}-{maf}"])
        print_row(model, maf, f"{timing.seconds:.1f} s")


if __name__ == "__main__":
    harness.start()
    pages(*(sys.argv[1], 0.015) if sys.argv[1:] else (harness.study(500, 20_000), 0.035))
    print()
    curves()
