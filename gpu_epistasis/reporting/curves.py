"""The page of a power study."""

from gpu_epistasis.analyses.power.curves import power_curves, power_figure, power_table, study_text
from gpu_epistasis.analyses.power.study import power as power  # released under this module's name
from gpu_epistasis.reporting.content import Content, Plot, Table
from gpu_epistasis.results.records.power import PowerRecord
from gpu_epistasis.results.saved import SavedRun

_ENOUGH = 0.8


def power_page(run: SavedRun[PowerRecord]) -> Content:
    options = run.record.options
    names = ["EFFECT", "SCREEN_P", "POWER", "SE"]
    table = run.table("power", [], names)
    columns = {name: table.numbers(name) for name in names}
    found = []
    for name, (effects, values, _) in power_curves(columns).items():
        enough = effects[values >= _ENOUGH]
        least = f"the smallest is {min(enough, key=abs):g}" if len(enough) else "there is none"
        found.append(f"With {name}: of the effects tried that reach {_ENOUGH:.0%} power, {least}.")
    return Content(
        "Power study",
        [
            f"{study_text(options)}; {options.replicates:,} replicates, tested at P < "
            f"{options.alpha:g}."
        ],
        found,
        [
            "The causal variants are typed, unlinked and complete, and the noise is normal. Tags "
            "in LD have less power.",
            "The screen is the allelic one on the median split. --screen glm has the power of no "
            "screen.",
        ],
        [
            Plot(
                "power",
                "Power curves",
                "The bars are 95% Monte Carlo intervals.",
                power_figure(columns, options),
            ),
            Table("Power", "", *power_table(columns)),
        ],
    )
