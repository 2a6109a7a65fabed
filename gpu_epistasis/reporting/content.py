"""What a page says, apart from how it looks. Every string in here is plain text."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure

from gpu_epistasis.arrays import Floats, Ints

TOP_ROWS = 15


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Plot:
    name: str  # in the file's name
    title: str
    caption: str
    figure: Figure


@dataclass
class Content:
    title: str
    run: list[str] = field(default_factory=list)
    found: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    details: list[Table | Plot] = field(default_factory=list)
    answer: str = ""  # the page opens with it


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def p_text(log10p: float) -> str:
    """A P-value to two digits, however small."""
    if np.isnan(log10p):
        return "NA"
    if log10p < 300:
        return f"{10**-log10p:.2g}"
    exponent = np.ceil(log10p)
    return f"{10 ** (exponent - log10p):.2g}e-{exponent:.0f}"


def brief(value: float | None) -> str:
    return "NA" if value is None or np.isnan(value) else f"{value:.3g}"


def best_rows(scores: Floats, count: int = TOP_ROWS) -> Ints:
    """The rows with the highest scores, ties in their own order, without those that have none."""
    known = np.flatnonzero(~np.isnan(scores))
    if len(known) > count:
        known = known[scores[known] >= np.partition(scores[known], -count)[-count]]
    return known[np.argsort(-scores[known], kind="stable")][:count]


def failures(statuses: dict[str, int], noun: str) -> list[str]:
    """A sentence on the rows that have no result, if there are any."""
    failed = {name: count for name, count in statuses.items() if name != "ok" and count}
    if not failed:
        return []
    listing = ", ".join(f"{count:,} {name}" for name, count in failed.items())
    return [f"No result for {counted(sum(failed.values()), noun)}: {listing}."]
