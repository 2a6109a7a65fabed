"""`gpu-epistasis scan` and `gpu-epistasis merge`."""

from typing import TYPE_CHECKING, Any

import typer

import gpu_epistasis
from gpu_epistasis.analyses.pairs.options import MergeOptions, ScanOptions
from gpu_epistasis.cli.display import Display
from gpu_epistasis.cli.flags import command

if TYPE_CHECKING:
    from gpu_epistasis.analyses.pairs.report import ScanResult


def register(app: typer.Typer) -> None:
    app.command()(scan)
    app.command()(merge)


@command(ScanOptions)
def scan(display: Display, **options: Any) -> None:
    """Screen every pair of variants for epistasis, and refit those that pass."""
    result = gpu_epistasis.scan(progress=display.progress, **options)
    if not options["dry_run"]:
        show_loci(display, result)


@command(MergeOptions)
def merge(display: Display, **options: Any) -> None:
    """Join the shards of a scan into the result files of the whole."""
    show_loci(display, gpu_epistasis.merge(progress=display.progress, **options))


def show_loci(display: Display, result: "ScanResult") -> None:
    from gpu_epistasis.cli.tables import first_rows

    if not result.record.loci:
        display.say(f"No pair reached P = {result.record.loci_p:.3g}.")
        return
    names = ["CHR1", "SNP1", "GENE1", "CHR2", "SNP2", "GENE2", result.record.ranked_by]
    names = [n for n in (*names, "N_PAIRS", "BONFERRONI", "FLAGS") if n in result.loci_columns]
    display.table("Top loci", names, first_rows(result.loci_columns, names))
