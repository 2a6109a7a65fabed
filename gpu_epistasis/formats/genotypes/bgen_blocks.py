"""The header of a BGEN file and those of its variants, with every stated size checked."""

import os
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

from gpu_epistasis.errors import InputError
from gpu_epistasis.formats import limits

# A biallelic diploid variant takes at most nine bytes a sample; this leaves room for odd ploidies.
_BYTES_PER_SAMPLE = 64
_SHORT = struct.Struct("<H")
_LONG = struct.Struct("<I")
_READ_AHEAD = 512

UNCOMPRESSED = 0
ZLIB = 1
ZSTD = 2


class Cursor:
    """Reads that stay inside the file. Several cursors may share one file, across threads."""

    def __init__(self, path: Path, file: IO[bytes]):
        self.path = path
        self.position = 0
        self._descriptor = file.fileno()
        self.size = os.fstat(self._descriptor).st_size
        self._buffer = b""
        self._buffer_start = 0

    def damaged(self, cause: str) -> InputError:
        return InputError(
            f"{self.path}: not a BGEN file, or one that is damaged or cut short ({cause})."
        )

    def skip(self, count: int) -> None:
        if not 0 <= count <= self.size - self.position:
            raise self.damaged(f"a block at byte {self.position:,} does not fit the file")
        self.position += count

    def read(self, count: int) -> bytes:
        start = self.position - self._buffer_start
        if not 0 <= start <= len(self._buffer) - count:
            wanted = min(count, limits.MAX_ALLELE_CHARACTERS) + _READ_AHEAD
            self._buffer = os.pread(self._descriptor, wanted, self.position)
            self._buffer_start = self.position
            start = 0
            if len(self._buffer) < count:
                raise self.damaged(f"a field at byte {self.position:,} does not fit the file")
        self.position += count
        return self._buffer[start : start + count]

    def number(self, kind: struct.Struct = _LONG) -> int:
        number: int = kind.unpack(self.read(kind.size))[0]
        return number

    def text(self, length: struct.Struct = _SHORT) -> str:
        return self.read(self.number(length)).decode(errors="backslashreplace")


@dataclass(frozen=True)
class Header:
    variants: int
    samples: int
    layout: int
    compression: int
    sample_ids: list[str] | None
    first_variant: int  # its place in the file


class Site(NamedTuple):
    """A variant's name and place, and where its probabilities are."""

    name: str
    chromosome: str
    position: int
    alleles: list[str]
    start: int
    length: int
    unpacked: int


def read_header(cursor: Cursor) -> Header:
    start, length, count, samples = (cursor.number() for _ in range(4))
    if cursor.read(4) not in (b"bgen", bytes(4)):
        raise cursor.damaged("its magic number is wrong")
    most_variants = min(limits.MAX_VARIANTS, cursor.size // 16)
    if not 0 < samples <= limits.MAX_SAMPLES or count > most_variants:
        raise cursor.damaged(f"its header claims {samples:,} samples and {count:,} variants")
    cursor.skip(length - 20)
    flags = cursor.number()
    layout = flags >> 2 & 15
    compression = flags & 3
    if layout not in (1, 2) or compression > ZSTD:
        raise cursor.damaged("its layout or compression is unknown")
    sample_ids = None
    if flags >> 31:
        if cursor.number() > limits.MAX_VCF_HEADER or cursor.number() != samples:
            raise cursor.damaged("its block of sample ids does not match its header")
        sample_ids = [cursor.text() for _ in range(samples)]
    cursor.skip(start + 4 - cursor.position)
    return Header(count, samples, layout, compression, sample_ids, cursor.position)


def read_site(cursor: Cursor, header: Header, number: int) -> Site:
    """The variant at the cursor, which moves on to the next. `number` counts from 1."""
    if header.layout == 1 and cursor.number() != header.samples:
        raise cursor.damaged(f"variant {number} has another number of samples")
    own_id = cursor.text()
    rsid = cursor.text()
    chromosome = cursor.text()
    position = cursor.number()
    allele_count = cursor.number(_SHORT) if header.layout == 2 else 2
    alleles = [cursor.text(_LONG) for _ in range(allele_count)]
    if header.layout == 1:
        unpacked = 6 * header.samples
        length = cursor.number() if header.compression else unpacked
    elif header.compression:
        length = cursor.number() - 4
        unpacked = cursor.number()
    else:
        length = cursor.number()
        unpacked = length
    start = cursor.position
    cursor.skip(length)
    largest = max(length, unpacked)
    if allele_count == 2 and largest > _BYTES_PER_SAMPLE * header.samples + 1024:
        raise cursor.damaged(f"variant {number} claims {largest:,} bytes")
    name = rsid if rsid not in ("", ".") else own_id or "."
    return Site(name, chromosome, position, alleles, start, length, unpacked)
