"""BGEN 1.1 to 1.3. The bgen library decodes probabilities, once every stated size is checked."""

import logging
import os
import struct
import tempfile
import threading
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.arrays import Ints
from gpu_epistasis.errors import InputError, import_extra
from gpu_epistasis.formats import limits
from gpu_epistasis.formats.genotypes.oxford import sample_file_beside
from gpu_epistasis.formats.genotypes.sample_files import identify_samples
from gpu_epistasis.formats.genotypes.source import DosageSource, expected_counts, select_samples
from gpu_epistasis.formats.genotypes.variant_list import VariantList
from gpu_epistasis.formats.text import open_binary
from gpu_epistasis.options import PathLike

logger = logging.getLogger(__name__)

# A biallelic diploid variant takes at most nine bytes a sample; this leaves room for odd ploidies.
_BYTES_PER_SAMPLE = 64


class _Cursor:
    """Reads that stay inside the file."""

    def __init__(self, path: Path, file: IO[bytes]):
        self.path = path
        self._file = file
        self.size = os.fstat(file.fileno()).st_size

    def damaged(self, cause: str) -> InputError:
        return InputError(
            f"{self.path}: not a BGEN file, or one that is damaged or cut short ({cause})."
        )

    def tell(self) -> int:
        return self._file.tell()

    def skip(self, count: int) -> None:
        if not 0 <= count <= self.size - self.tell():
            raise self.damaged(f"a block at byte {self.tell():,} does not fit the file")
        self._file.seek(count, 1)

    def read(self, count: int) -> bytes:
        data = self._file.read(count) if count <= limits.MAX_ALLELE_CHARACTERS else b""
        if len(data) != count:
            raise self.damaged(f"a field at byte {self.tell():,} does not fit the file")
        return data

    def number(self, code: str) -> int:
        return int(struct.unpack(code, self.read(struct.calcsize(code)))[0])

    def text(self, length_code: str = "<H") -> str:
        return self.read(self.number(length_code)).decode(errors="backslashreplace")


class Bgen(DosageSource):
    """Counts the first allele, which is ALT in plink2's export; with `ref_first`, the second."""

    def __init__(self, path: PathLike, sample: PathLike | None, ref_first: bool):
        library = import_extra("bgen", "formats", "--bgen")
        self._path = Path(path)
        self._ref_first = ref_first
        self._lock = threading.Lock()
        sample = sample or sample_file_beside(self._path)
        with open_binary(path) as file:
            cursor = _Cursor(self._path, file)
            count, samples, flags, embedded = self._read_header(cursor)
            listed = identify_samples(self._path, embedded, samples, sample)
            self.samples = listed.samples
            self.own_trait = listed.trait
            self._read_variants(cursor, count, layout=flags >> 2 & 15, compressed=bool(flags & 3))
        self.files = (self._path, *([Path(sample)] if sample else []))
        # The library logs to the root logger, which would give that a handler of its own.
        logging.root.addHandler(placeholder := logging.NullHandler())
        try:
            # Under another name it finds no .bgi index, which may be stale, and which it could
            # use from one thread only.
            with tempfile.TemporaryDirectory() as folder:
                (link := Path(folder, "file.bgen")).symlink_to(self._path.absolute())
                self._reader = library.BgenReader(str(link), delay_parsing=True)
        except Exception as error:
            raise cursor.damaged(str(error)) from None
        finally:
            logging.root.removeHandler(placeholder)

    @staticmethod
    def _read_header(cursor: _Cursor) -> tuple[int, int, int, list[str] | None]:
        start, length, count, samples = (cursor.number("<I") for _ in range(4))
        if cursor.read(4) not in (b"bgen", bytes(4)):
            raise cursor.damaged("its magic number is wrong")
        if not 0 < samples <= limits.MAX_SAMPLES or count > min(
            limits.MAX_VARIANTS, cursor.size // 16
        ):
            raise cursor.damaged(f"its header claims {samples:,} samples and {count:,} variants")
        cursor.skip(length - 20)
        flags = cursor.number("<I")
        embedded = None
        if flags >> 2 & 15 not in (1, 2) or flags & 3 == 3:
            raise cursor.damaged("its layout or compression is unknown")
        if flags >> 31:
            if cursor.number("<I") > limits.MAX_VCF_HEADER or cursor.number("<I") != samples:
                raise cursor.damaged("its block of sample ids does not match its header")
            embedded = [cursor.text() for _ in range(samples)]
        cursor.skip(start + 4 - cursor.tell())
        return count, samples, flags, embedded

    def _read_variants(self, cursor: _Cursor, count: int, layout: int, compressed: bool) -> None:
        variants = VariantList(self._path)
        kept = []
        samples = len(self.samples)
        for number in range(count):
            if layout == 1 and cursor.number("<I") != samples:
                raise cursor.damaged(f"variant {number + 1} has another number of samples")
            own_id = cursor.text()
            rsid = cursor.text()
            chromosome = cursor.text()
            position = cursor.number("<I")
            alleles = [cursor.text("<I") for _ in range(cursor.number("<H") if layout == 2 else 2)]
            length = unpacked = cursor.number("<I") if layout == 2 or compressed else 6 * samples
            if layout == 2 and compressed:
                length = length - 4
                unpacked = cursor.number("<I")
            cursor.skip(length)
            if len(alleles) != 2:
                continue
            if max(length, unpacked) > _BYTES_PER_SAMPLE * samples + 1024:
                raise cursor.damaged(f"variant {number + 1} claims {max(length, unpacked):,} bytes")
            other, counted = alleles if self._ref_first else alleles[::-1]
            name = rsid if rsid not in ("", ".") else own_id or "."
            variants.add(number + 1, chromosome or "0", str(position), name, other, [counted])
            kept.append(number)
        if cursor.tell() != cursor.size:
            raise cursor.damaged(f"data follows the {count:,} variants that its header counts")
        if len(kept) < count:
            logger.warning(
                "%s: %d multi-allelic variants are skipped.", self._path, count - len(kept)
            )
        self.variants, self.sites = variants.finish()
        self._places = np.array(kept, np.int64)

    def read_dosages(self, variants: Ints, samples: Ints) -> NDArray[np.float32]:
        out = np.empty((len(variants), len(self.samples)), np.float32)
        for row, number in zip(out, self._places[variants].tolist(), strict=True):
            where = f"{self._path}, variant {number + 1}"
            try:
                with self._lock:
                    variant = self._reader[number]
                    probabilities = variant.probabilities
                    ploidy = np.array(variant.ploidy)
                    phased = variant.is_phased
            # The library passes on C++ exceptions of many kinds.
            except Exception as error:
                raise InputError(f"{where}: its data is damaged ({error}).") from None
            row[:] = expected_counts(
                _diploid(probabilities, ploidy, phased, where), self._ref_first, where
            )
        return select_samples(out, samples)


def _diploid(
    probabilities: NDArray[Any], ploidy: NDArray[Any], phased: bool, where: str
) -> NDArray[Any]:
    """Three genotype probabilities a sample. A haploid call counts twice, as in PLINK."""
    if ploidy.max() > 2:
        raise InputError(f"{where}: a sample has more than two alleles.")
    out = np.full((len(ploidy), 3), np.nan)
    if ploidy.max() == 2 and phased:
        a, b = probabilities[:, :2].T
        c, d = probabilities[:, 2:4].T
        out[:] = np.column_stack([a * c, a * d + b * c, b * d])
    elif ploidy.max() == 2:
        out[:] = probabilities
    haploid = ploidy == 1
    if haploid.any():
        out[haploid] = np.insert(probabilities[haploid, :2], 1, 0, axis=1)
    out[ploidy == 0] = np.nan
    return out
