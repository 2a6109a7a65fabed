"""Oxford .gen files: three genotype probabilities for each sample, a line per variant."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.errors import InputError, quoted
from gpu_epistasis.formats import limits
from gpu_epistasis.formats.genotypes.sample_files import read_sample_file
from gpu_epistasis.formats.genotypes.source import expected_counts
from gpu_epistasis.formats.genotypes.spool import SpooledSource
from gpu_epistasis.formats.genotypes.variant_list import VariantList
from gpu_epistasis.formats.text import numbered_lines
from gpu_epistasis.options import PathLike

_CHARACTERS_PER_SAMPLE = 80


def sample_file_beside(path: Path) -> Path | None:
    beside = Path(str(path).removesuffix(".gz")).with_suffix(".sample")
    return beside if beside.is_file() else None


class Gen(SpooledSource):
    """Counts the first allele, which is ALT in plink2's export; with `ref_first`, the second."""

    def __init__(self, path: PathLike, sample: PathLike | None, ref_first: bool):
        self._path = Path(path)
        sample = sample or sample_file_beside(self._path)
        if sample is None:
            raise InputError(f"{path} holds no sample ids. Give them with --sample FILE.")
        listed = read_sample_file(sample)
        self.files = (self._path, Path(sample))
        self.samples = listed.samples
        self.own_trait = listed.trait
        variants = VariantList(path)
        self.spool(self._rows(variants, ref_first), len(self.samples))
        self.variants, self.sites = variants.finish()

    def _rows(self, variants: VariantList, ref_first: bool) -> Iterator[NDArray[np.float32]]:
        samples = len(self.samples)
        leading = 0
        longest = limits.MAX_ALLELE_CHARACTERS + _CHARACTERS_PER_SAMPLE * samples
        for number, line in numbered_lines(self._path, longest, kept_in_memory=False):
            where = f"{self._path}, line {number}"
            leading = leading or self._leading_columns(line, where)
            *names, rest = line.split(maxsplit=leading)
            probabilities = _numbers(rest) if len(names) == leading else None
            if probabilities is None or len(probabilities) != 3 * samples:
                raise InputError(
                    f"{where}: expected {leading} leading columns, then three numbers for each of "
                    f"{samples:,} samples. The line is damaged or cut short."
                )
            name, position, first, second = names[-4:]
            # With five columns the first is the chromosome in plink2's files, but in IMPUTE2's
            # it may be --- or a second id.
            known = leading == 6 or not (names[0] in ("---", name) or names[0].startswith("rs"))
            other, counted = (first, second) if ref_first else (second, first)
            variants.add(number, names[0] if known else "0", position, name, other, [counted])
            yield expected_counts(probabilities.reshape(samples, 3), ref_first, where)

    def _leading_columns(self, line: str, where: str) -> int:
        leading = len(line.split()) - 3 * len(self.samples)
        if leading not in (5, 6):
            raise InputError(
                f"{where}: {leading + 3 * len(self.samples):,} columns, not 5 or 6 and then 3 "
                f"for each of the {len(self.samples):,} samples in {quoted(self.files[1].name)}."
            )
        return leading


def _numbers(text: str) -> NDArray[np.float64] | None:
    # NumPy before 2.3 only warns where it stops early, and the caller notices by the count.
    with warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)
        try:
            values = np.fromstring(text, sep=" ")
        except (ValueError, DeprecationWarning):
            return None
    return values if np.isfinite(values).all() else None
