"""VCF and BCF, through cyvcf2. Each ALT allele of a site becomes a variant that counts it."""

import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.errors import InputError, import_extra
from gpu_epistasis.formats.genotypes.sample_files import identify_samples
from gpu_epistasis.formats.genotypes.source import checked_dosages, normalised
from gpu_epistasis.formats.genotypes.spool import SpooledSource
from gpu_epistasis.formats.genotypes.variant_list import VariantList
from gpu_epistasis.formats.genotypes.vcf_check import count_records
from gpu_epistasis.options import PathLike

logger = logging.getLogger(__name__)

# In cyvcf2's allele numbers, the place of a haploid call's second allele.
_NO_ALLELE = -2


class Vcf(SpooledSource):
    def __init__(self, path: PathLike, sample: PathLike | None, field: str | None):
        cyvcf2 = import_extra("cyvcf2", "formats", "--vcf")
        self._path = Path(path)
        records = count_records(Path(path))
        cyvcf2.cyvcf2.set_htslib_log_level(0)
        try:
            # An absolute path, because htslib would take some others for addresses.
            reader = cyvcf2.VCF(str(self._path.absolute()), gts012=True, strict_gt=True)
            names = list(reader.samples)
        except Exception as error:
            raise InputError(
                f"{path}: its header is damaged, or repeats a sample ({error})."
            ) from None
        try:
            listed = identify_samples(self._path, names, len(names), sample)
            self.files = (self._path,)
            self.samples = listed.samples
            self.own_trait = listed.trait
            self._fields = ("DS", "GP") if field is None else (field,)
            self._used = Counter[str]()
            variants = VariantList(path)
            self.spool(self._rows(reader, records, variants), len(names))
        finally:
            reader.close()
        self.variants, self.sites = variants.finish()
        if field is not None and not self._used[field]:
            raise InputError(f"{path}: no record has the field {field} of --dosage-field.")
        logger.info(
            "%s: read from %s.",
            path,
            ", ".join(f"{k} ({n:,} sites)" for k, n in self._used.items()),
        )

    def _rows(
        self, reader: Any, records: int, variants: VariantList
    ) -> Iterator[NDArray[np.float32]]:
        for number in range(1, records + 1):
            where = f"{self._path}, record {number}"
            try:
                record = next(reader)
                alternatives = list(record.ALT) or ["."]
                variants.add(
                    number,
                    record.CHROM,
                    str(record.start + 1),
                    record.ID or ".",
                    record.REF,
                    alternatives,
                )
                dosages = self._site_dosages(record, len(alternatives), where)
            except (InputError, MemoryError):
                raise
            # cyvcf2 raises plain Exceptions, or just stops.
            except Exception as error:
                raise InputError(
                    f"{where}: it cannot be parsed ({str(error) or 'no cause given'})."
                ) from None
            yield from dosages

    def _site_dosages(self, record: Any, alternatives: int, where: str) -> NDArray[np.float32]:
        """[ALT, sample]. plink2 leaves out the dosage of an exact call, so GT fills the gaps."""
        present = record.FORMAT
        dosages = np.full((alternatives, len(self.samples)), np.nan, np.float32)
        if "GT" in present:
            dosages = _from_calls(record.genotype.array()[:, :-1], alternatives, where)
        field = next((name for name in self._fields if name in present), "GT")
        if field not in present:
            raise InputError(
                f"{where}: it has no {' or '.join(dict.fromkeys((*self._fields, 'GT')))} field."
            )
        self._used[field] += 1
        if field == "GT":
            return dosages
        values = record.format(field)
        if values is None or values.dtype.kind != "f":
            raise InputError(f"{where}: the header must declare {field} with Type=Float.")
        if np.isnan(values).all():
            return dosages
        given = _from_probabilities(values, alternatives, where) if field == "GP" else values.T
        if len(given) != alternatives:
            raise InputError(f"{where}: DS has {len(given)} values for {alternatives} ALT alleles.")
        return np.where(np.isnan(given), dosages, checked_dosages(given, where))


def _from_calls(alleles: NDArray[np.int16], alternatives: int, where: str) -> NDArray[np.float32]:
    """A half call is missing. A haploid call counts twice, as in PLINK."""
    if alleles.shape[1] > 2 or alleles.max() > alternatives:
        raise InputError(f"{where}: a call has more than two alleles, or one that is not listed.")
    first = alleles[:, 0]
    second = np.where(alleles[:, -1] == _NO_ALLELE, alleles[:, 0], alleles[:, -1])
    counted = np.arange(1, alternatives + 1)[:, None]
    dosages: NDArray[np.float32] = np.add(first == counted, second == counted, dtype=np.float32)
    dosages[:, (first < 0) | (second < 0)] = np.nan
    return dosages


def _from_probabilities(
    values: NDArray[np.float32], alternatives: int, where: str
) -> NDArray[np.float32]:
    """Diploid genotypes come as 0/0, 0/1, 1/1, 0/2, ...; haploid ones as 0, 1, 2, ...."""
    alleles = np.arange(1, alternatives + 1)
    genotypes = np.array([(a, b) for b in range(alternatives + 1) for a in range(b + 1)])
    if values.shape[1] not in (len(genotypes), alternatives + 1):
        raise InputError(f"{where}: GP has {values.shape[1]} values, not {len(genotypes)}.")
    padded = np.full((len(values), len(genotypes)), np.nan)
    padded[:, : values.shape[1]] = values
    diploid = normalised(padded, where) @ (genotypes[:, :, None] == alleles).sum(axis=1)
    haploid = np.isnan(padded[:, alternatives + 1 :]).all(axis=1)
    diploid[haploid] = 2 * normalised(padded[haploid, : alternatives + 1], where)[:, 1:]
    dosages: NDArray[np.float32] = diploid.T.astype(np.float32)
    return dosages
