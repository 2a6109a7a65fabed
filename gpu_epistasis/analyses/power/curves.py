"""Power against the effect, for each screen: as curves, a table and a figure."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from gpu_epistasis.arrays import Floats
from gpu_epistasis.results.drawing import panels
from gpu_epistasis.results.records.power import PowerSettings


def power_curves(columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """[effect, power or SE][point], by the screen's name."""
    values = np.array([columns[n] for n in ("EFFECT", "POWER", "SE")])
    screens = columns["SCREEN_P"]
    curves = {}
    for p in dict.fromkeys(screens.tolist()):
        own = values[:, screens == p]
        name = "no screen" if p == 1 else f"screen {p:.3g}"
        curves[name] = own[:, np.unique(own[0], return_index=True)[1]]
    return curves


def power_table(columns: Mapping[str, Floats]) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each effect."""
    curves = list(power_curves(columns).values())
    rows = [
        [f"{effect:g}", *(f"{curve[1, k]:.3f}" for curve in curves)]
        for k, effect in enumerate(curves[0][0])
    ]
    return ["effect", *power_curves(columns)], rows


def study_text(options: PowerSettings) -> str:
    maf = options.maf
    maf = ",".join(map(str, maf)) if isinstance(maf, list) else maf
    return f"{options.model}, MAF {maf}, {options.samples:,} samples"


def power_figure(columns: Mapping[str, Floats], options: PowerSettings) -> Figure:
    figure, (axes,) = panels(1, 1, 6.4, 4.2)
    for name, (effects, values, errors) in power_curves(columns).items():
        axes.errorbar(
            effects, values, 1.96 * errors, marker="o", markersize=3, linewidth=1.2, label=name
        )
    axes.set(
        xlabel="interaction component",
        ylabel=f"power at P < {options.alpha:g}",
        ylim=(-0.02, 1.02),
    )
    axes.set_title(study_text(options), loc="left")
    axes.legend()
    return figure
