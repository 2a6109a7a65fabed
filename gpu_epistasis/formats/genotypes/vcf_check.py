"""Walks a VCF or BCF file before htslib does, which would load a line of any length, and can stop
without a word where a file is cut short."""

import gzip
import struct
import zlib
from pathlib import Path
from typing import Any

from gpu_epistasis.errors import InputError
from gpu_epistasis.formats import limits
from gpu_epistasis.formats.text import open_binary

_BLOCK = 2**20
_BYTES_PER_SAMPLE = 512
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


def count_records(path: Path) -> int:
    if path.exists() and not path.is_file():
        raise InputError(
            f"{path}: a VCF is read twice, so it must be a file, not a pipe or folder."
        )
    with open_binary(path) as raw:
        start = raw.peek(16)[:16]
        data: Any = gzip.GzipFile(fileobj=raw) if start.startswith(b"\x1f\x8b") else raw
        try:
            is_bcf = data.peek(3).startswith(b"BCF")
            records = _bcf_records(path, data) if is_bcf else _vcf_records(path, data)
        except (EOFError, zlib.error, gzip.BadGzipFile, struct.error) as error:
            raise _cut_short(path, str(error)) from None
        if data is not raw and start[12:14] == b"BC":
            raw.seek(-len(_BGZF_END), 2)
            if raw.read() != _BGZF_END:
                raise _cut_short(path, "it has no end-of-file block")
    return records


def _cut_short(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: the file is damaged or cut short ({cause}). Copy it again.")


def _longest_record(path: Path, samples: int) -> int:
    if samples > limits.MAX_SAMPLES:
        raise InputError(f"{path}: {samples:,} samples; the limit is {limits.MAX_SAMPLES:,}.")
    return limits.MAX_TABLE_LINE + _BYTES_PER_SAMPLE * max(samples, 0)


def _vcf_records(path: Path, data: Any) -> int:
    if not data.peek(16).startswith(b"##fileformat=VCF"):
        raise InputError(f"{path}: not a VCF or BCF file; it does not start with ##fileformat=VCF.")
    header = tabs = 0
    line_start = True
    in_names = False
    while not (in_names and line_start):
        part = data.readline(_BLOCK)
        header += len(part)
        if not part or (line_start and not part.startswith(b"#")):
            raise _cut_short(path, "its header has no #CHROM line")
        if header > limits.MAX_VCF_HEADER:
            raise InputError(f"{path}: its header is longer than {limits.MAX_VCF_HEADER:,} bytes.")
        in_names |= line_start and part.startswith(b"#CHROM")
        tabs = tabs + in_names * part.count(b"\t")
        line_start = part.endswith(b"\n")
    longest = _longest_record(path, tabs - 8)
    records = 0
    length = 0
    found = 0
    while part := data.readline(_BLOCK):
        length = length + len(part)
        found = found + part.count(b"\t")
        if length > longest:
            raise InputError(f"{path}: record {records + 1} is longer than {longest:,} bytes.")
        if part.endswith(b"\n"):
            if found != tabs:
                raise _cut_short(
                    path, f"record {records + 1} has {found + 1} columns, not {tabs + 1}"
                )
            records = records + 1
            length = 0
            found = 0
    if length:
        raise _cut_short(path, "its last line has no end")
    return records


def _bcf_records(path: Path, data: Any) -> int:
    def skip(count: int, counted: bytes | None = None) -> int:
        seen = 0
        while count:
            part = data.read(min(count, _BLOCK))
            if not part:
                raise EOFError("it ends inside a record")
            count = count - len(part)
            seen = seen + (part.count(counted) if counted else 0)
        return seen

    (header,) = struct.unpack("<5xI", data.read(9))
    if header > limits.MAX_VCF_HEADER:
        raise InputError(f"{path}: its header claims {header:,} bytes. The file is damaged.")
    longest = _longest_record(path, skip(header, b"\t") - 8)
    records = 0
    while lengths := data.read(8):
        records = records + 1
        length = sum(struct.unpack("<II", lengths))
        if not 24 <= length <= longest:
            raise InputError(f"{path}: record {records} claims {length:,} bytes. It is damaged.")
        skip(length)
    return records
