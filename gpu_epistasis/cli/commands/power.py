"""`gpu-epistasis power`."""

from typing import Any

import typer

import gpu_epistasis
from gpu_epistasis.analyses.power.options import PowerOptions
from gpu_epistasis.cli.display import Display
from gpu_epistasis.cli.flags import command


def register(app: typer.Typer) -> None:
    app.command()(power)


@command(PowerOptions)
def power(display: Display, **options: Any) -> None:
    """Simulate the power of the two-stage scan, to plan a study or choose --screen-p."""
    from gpu_epistasis.analyses.power.curves import power_table

    result = gpu_epistasis.power(progress=display.progress, **options)
    display.table("Power", *power_table(result.columns))
