"""Result columns as rows of short text, for a table on the terminal."""

from collections.abc import Sequence

from gpu_epistasis.results.columns import Columns, format_rows

SHOWN_ROWS = 10


def first_rows(columns: Columns, names: Sequence[str]) -> list[list[str]]:
    shown = {name: columns[name][:SHOWN_ROWS] for name in names}
    lines = format_rows(shown).decode().split("\n")[:-1]
    return [line.split("\t") for line in lines]
