"""Plots along the genome, thinned so that their cost does not follow the number of rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.cohort.chromosomes import canonical
from gpu_epistasis.results.drawing import BLUE, COLOURS, label
from gpu_epistasis.results.saved import SavedTable

# Shares of the whole length.
_GAP = 0.004
_NAMED_SHARE = 0.012
_CELLS = (1200, 250)  # finer than a dot


@dataclass(frozen=True)
class Genome:
    """Chromosomes end to end, in megabases."""

    names: list[str]
    origins: Floats  # where position 0 of each would lie
    starts: Floats
    ends: Floats

    @classmethod
    def of(cls, extents: Mapping[str, Sequence[float]]) -> "Genome":
        """From each chromosome's first and last position."""
        names = sorted(extents, key=lambda n: (0, len(n), n) if n.isdecimal() else (1, 0, n))
        first, last = np.array([extents[name] for name in names], float).reshape(-1, 2).T / 1e6
        gap = max(_GAP * (last - first).sum() * min(1, 25 / max(len(names), 1)), 1e-6)
        ends = np.cumsum(last - first + 2 * gap)
        if len(names) == 1:
            ends = last + gap
        origins = ends - gap - last
        return cls(names, origins, origins + first - gap, ends)

    @classmethod
    def spanning(cls, table: SavedTable, *suffixes: str) -> "Genome":
        """Just long enough for the columns CHR and POS with these suffixes."""
        extents: dict[str, Sequence[float]] = {}
        for suffix in suffixes:
            names, codes = table.codes(f"CHR{suffix}")
            positions = _positions(table, suffix)
            first = np.full(len(names), np.inf)
            last = np.zeros(len(names))
            np.minimum.at(first, codes, positions)
            np.maximum.at(last, codes, positions)
            for name, low, high in zip(map(canonical, names), first, last, strict=True):
                known = extents.get(name, (low, high))
                extents[name] = (min(known[0], low), max(known[1], high))
        return cls.of({name: ends for name, ends in extents.items() if name != "NA"})

    def places(self, table: SavedTable, suffix: str = "") -> Floats:
        """NaN for a row on no known chromosome."""
        names, codes = table.codes(f"CHR{suffix}")
        known = dict(zip(self.names, self.origins, strict=True))
        origins = np.array([known.get(canonical(name), np.nan) for name in names])
        places: Floats = origins[codes] + _positions(table, suffix) / 1e6
        return places

    @property
    def limits(self) -> tuple[float, float]:
        return float(self.starts[0]), float(self.ends[-1])

    def mark(self, axis: Axis) -> None:
        axis.axes.set(**{f"{'x' if axis is axis.axes.xaxis else 'y'}lim": self.limits})
        if len(self.names) == 1:
            axis.set_label_text(f"chromosome {label(self.names[0])} (Mb)")
            return
        middles = (self.starts + self.ends) / 2
        named = list[int]()
        for k, middle in enumerate(middles):
            room = _NAMED_SHARE * self.ends[-1] * (1 + min(len(self.names[k]), 10) / 2)
            if not named or middle - middles[named[-1]] > room:
                named.append(k)
        axis.set_ticks(middles[named].tolist(), [label(self.names[k], 10) for k in named])
        axis.set_tick_params(length=0, labelsize=7)
        axis.set_label_text("chromosome")

    def dots(self, axes: Axes, places: Floats, values: Floats, **style: Any) -> None:
        """One dot for all the points that it would cover; without a colour, a Manhattan plot."""
        shown = np.flatnonzero(np.isfinite(places + values))
        shown = shown[thinned(places[shown], values[shown])]
        if "color" not in style:
            odd = np.searchsorted(self.ends, places[shown]) % 2
            style["c"] = np.array([BLUE, COLOURS[5]])[odd] if len(shown) else BLUE
        axes.scatter(places[shown], values[shown], 7, linewidths=0, rasterized=True, **style)

    def square(self, axes: Axes) -> None:
        """Set axes up as a genome-by-genome map."""
        for edge in self.ends[:-1] if len(self.ends) <= 60 else ():
            axes.axvline(edge, color="#e3e7ec", linewidth=0.5, zorder=0)
            axes.axhline(edge, color="#e3e7ec", linewidth=0.5, zorder=0)
        axes.plot(self.limits, self.limits, color="#c5ccd6", linewidth=0.6, zorder=0)
        self.mark(axes.xaxis)
        self.mark(axes.yaxis)
        axes.set_aspect("equal")


def _positions(table: SavedTable, suffix: str) -> Floats:
    positions: Floats = np.fmax(table.numbers(f"POS{suffix}"), 0.0)
    return positions


def thinned(x: Floats, y: Floats) -> Ints:
    """One point from each occupied cell of a fine grid, and the highest."""
    if not len(x):
        return np.arange(0)
    across, up = (
        ((v - v.min()) * (cells / (np.ptp(v) or 1))).astype(np.int64)
        for v, cells in zip((x, y), _CELLS, strict=True)
    )
    grid = np.full((_CELLS[0] + 1, _CELLS[1] + 1), -1)
    grid[across, up] = np.arange(len(x))
    return np.union1d(grid[grid >= 0], [y.argmax()])
