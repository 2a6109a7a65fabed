"""simpleM's count of the tests in a bin, from the correlations of its genotypes."""

import logging
from dataclasses import dataclass, field

import numpy as np

from gpu_epistasis.arrays import Floats, Ints, row_squares
from gpu_epistasis.formats.genotypes.source import GenotypeSource
from gpu_epistasis.resources import spans
from gpu_epistasis.stats.two_step import effective_tests

logger = logging.getLogger(__name__)

LARGEST_MATRIX = 8192  # 1.1 GB, with the copy that LAPACK works on
_PANEL_BYTES = 2**27
_READ_BYTES = 2**20


@dataclass
class SimpleM:
    source: GenotypeSource
    samples: Ints
    share: float
    _warned: bool = field(default=False, init=False)

    def __call__(self, variants: Ints) -> int:
        """The effective number of tests among some of the source's variants."""
        variants = np.sort(variants)
        count = len(variants)
        samples = len(self.samples)
        parts = spans(count, -(-count // -(-count // LARGEST_MATRIX)))
        if len(parts) > 1:
            logger.info(
                "simpleM counts a bin of %s variants in %d stretches of the genome.",
                f"{count:,}",
                len(parts),
            )
        if 2 * parts[0].stop > samples and not self._warned:
            self._warned = True
            logger.warning(
                "A bin has %s variants, and there are only %s samples. simpleM then counts "
                "too few tests, and its threshold is too lenient: use --correction bonferroni.",
                f"{count:,}",
                f"{samples:,}",
            )
        return sum(effective_tests(self._products(variants[part]), self.share) for part in parts)

    def _products(self, variants: Ints) -> Floats:
        """The lower triangle of the correlations, or of a smaller matrix of equal eigenvalues."""
        size = min(len(variants), len(self.samples))
        products = np.zeros((size, size))
        panels = spans(len(variants), _PANEL_BYTES // (8 * len(self.samples)))
        for number, rows in enumerate(panels):
            panel = self._standardised(variants[rows])
            if size < len(variants):
                products += panel.T @ panel
                continue
            products[rows, rows] = panel @ panel.T
            for columns in panels[:number]:
                products[rows, columns] = panel @ self._standardised(variants[columns]).T
        return products

    def _standardised(self, variants: Ints) -> Floats:
        """Rows of mean 0 and length 1, with the mean in place of a missing call."""
        panel = np.empty((len(variants), len(self.samples)))
        for part in spans(len(variants), _READ_BYTES // (8 * len(self.samples))):
            dosages = self.source.read_dosages(variants[part], self.samples)
            missing = np.divmod(np.flatnonzero(np.isnan(dosages)), len(self.samples))
            rows = panel[part]
            rows[:] = dosages
            rows[missing] = 0.0
            called = rows.shape[1] - np.bincount(missing[0], minlength=len(rows))
            rows -= (rows.sum(axis=1) / np.maximum(called, 1))[:, None]
            rows[missing] = 0.0
            lengths = np.sqrt(row_squares(rows))
            rows *= 1 / np.where(lengths > 0, lengths, 1.0)[:, None]
        return panel
