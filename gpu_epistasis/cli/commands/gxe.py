"""`gpu-epistasis gxe`."""

from typing import Any

import typer
from typer.core import TyperCommand

from gpu_epistasis.analyses.gxe.options import GxeOptions
from gpu_epistasis.cli.display import Display
from gpu_epistasis.cli.flags import command


class _ManyFilesAfterFrom(TyperCommand):
    """Lets one --from take all the files of a shell pattern."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread: list[str] = []
        for word in args:
            if spread[-2:-1] == ["--from"] and not word.startswith("-"):
                spread.append("--from")
            spread.append(word)
        return super().parse_args(ctx, spread)


def register(app: typer.Typer) -> None:
    app.command(cls=_ManyFilesAfterFrom)(gxe)


@command(GxeOptions)
def gxe(display: Display, **options: Any) -> None:
    """Test each variant's interaction with an exposure, in two steps."""
    from gpu_epistasis.analyses.gxe import scan
    from gpu_epistasis.cli.tables import first_rows

    result = scan.gxe(progress=display.progress, **options)
    bins = result.tests.bin_columns()
    display.table("Bins", list(bins), first_rows(bins, list(bins)))
    if not result.record.significant:
        display.say("\nNo interaction is significant.")
        return
    names = ["SNPID", "BIN", "P_STEP1", "P_STEP2", "THRESHOLD"]
    rows = first_rows(result.significant_columns(), names)
    title = f"Significant interactions ({len(rows)} of {result.record.significant:,})"
    display.table(title, names, rows)
