"""VCF and BCF, through cyvcf2. Each ALT allele of a site becomes a variant that counts it."""

from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.errors import InputError, import_extra
from gpu_epistasis.formats.genotypes.sample_files import identify_samples
from gpu_epistasis.formats.genotypes.source import Karyotype
from gpu_epistasis.formats.genotypes.spool import SpooledSource
from gpu_epistasis.formats.genotypes.variant_list import VariantList
from gpu_epistasis.formats.genotypes.vcf_check import Survey, rewritten, survey
from gpu_epistasis.formats.genotypes.vcf_fields import FieldReader
from gpu_epistasis.options import PathLike


class Vcf(SpooledSource):
    def __init__(self, path: PathLike, sample: PathLike | None, field: str | None):
        self._path = Path(path)
        found = survey(self._path)
        with rewritten(self._path) if found.needs_rewriting else nullcontext(self._path) as content:
            self._read(content, found, sample, field)

    def _read(
        self, content: Path, found: Survey, sample: PathLike | None, field: str | None
    ) -> None:
        cyvcf2 = import_extra("cyvcf2", "formats", "--vcf")
        path = self._path
        cyvcf2.cyvcf2.set_htslib_log_level(0)
        try:
            # An absolute path, because htslib would take some others for addresses.
            reader = cyvcf2.VCF(str(content.absolute()), gts012=True, strict_gt=True)
            names = list(reader.samples)
            header = reader.raw_header.splitlines()
        except Exception as error:
            raise InputError(
                f"{path}: its header is damaged, or repeats a sample ({error})."
            ) from None
        try:
            listed = identify_samples(self._path, names, len(names), sample)
            self.files = (self._path,)
            self.samples = listed.samples
            self.own_trait = listed.trait
            self.karyotype = Karyotype.from_header([found.chromosome_set, *header])
            self._fields = FieldReader(header, field, len(names))
            variants = VariantList(path)
            self.spool(self._rows(reader, found.records, variants), len(names))
        finally:
            reader.close()
        self.variants, self.sites = variants.finish()
        self._fields.report(self._path)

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
                dosages = self._fields.dosages(record, len(alternatives), where)
            except (InputError, MemoryError):
                raise
            # cyvcf2 raises plain Exceptions, or just stops.
            except Exception as error:
                raise InputError(
                    f"{where}: it cannot be parsed ({str(error) or 'no cause given'})."
                ) from None
            yield from dosages
