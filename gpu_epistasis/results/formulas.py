"""Finds the texts in result tables that a spreadsheet would run as formulas."""

import logging
import re
from collections.abc import Iterable, Iterator

import numpy as np

from gpu_epistasis.arrays import Strings
from gpu_epistasis.errors import quoted
from gpu_epistasis.results.columns import Coded, Columns, Labels

logger = logging.getLogger(__name__)

# A lone "-" is an allele, "-12" a withdrawn sample, and "+-+" the directions of a meta-analysis.
_FORMULA = re.compile(r"[=@].|[-+].*[A-Za-z(]")
_SAMPLE_COLUMNS = ("FID", "IID")


class FormulaWatch:
    """Warns once in a run. Ids stay exact, since programs join on them."""

    def __init__(self) -> None:
        self._warned = False

    def watching(self, chunks: Iterable[Columns]) -> Iterator[Columns]:
        seen: set[Labels] = set()
        for chunk in chunks:
            for name, column in chunk.items():
                if isinstance(column, Coded) and column.labels not in seen:
                    seen.add(column.labels)
                    self._check(name, column.labels.texts)
                elif isinstance(column, np.ndarray) and column.dtype.kind in "OTU":
                    self._check(name, column)
            yield chunk

    def _check(self, name: str, texts: Strings) -> None:
        if self._warned:
            return
        suspects = texts[np.isin(texts.astype("U1"), list("=@+-"))]
        for text in filter(_FORMULA.match, suspects.tolist()):
            message = (
                f"The column {name} can hold %s, which a spreadsheet would run as a formula. It is "
                "written as it is: import the column as text."
            )
            shown = "an id" if name in _SAMPLE_COLUMNS else quoted(text)
            logger.warning(message, quoted(text), extra={"anonymous": message % shown})
            self._warned = True
            return
