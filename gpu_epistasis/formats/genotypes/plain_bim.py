"""Reads a .bim file as PLINK writes it, without making a Python object of each field."""

from pathlib import Path

import numpy as np

from gpu_epistasis.arrays import Bytes, Ints, Strings, strings
from gpu_epistasis.formats import limits
from gpu_epistasis.formats.genotypes.source import Variants
from gpu_epistasis.formats.text import open_binary

_BLOCK_BYTES = 2**19
_FIELDS = 6
_LONGEST_FIELD = 1000
_MOST_DIGITS = len(str(limits.MAX_POSITION)) - 1


def read_plain_bim(path: Path) -> Variants | None:
    """None unless every line is six words of plain ASCII, with a position in digits."""
    if not path.is_file():
        return None
    parts = []
    count = 0
    with open_binary(path) as file:
        while block := file.read(_BLOCK_BYTES) + file.readline(_FIELDS * _LONGEST_FIELD):
            part = _parse(np.frombuffer(block, np.uint8))
            if part is None or count + len(part) > limits.MAX_VARIANTS:
                return None
            parts.append(part)
            count += len(part)
    return Variants.concatenate(parts) if parts else None


def _parse(text: Bytes) -> Variants | None:
    gaps = np.flatnonzero(text <= ord(" "))
    if text[-1] != ord("\n") or len(gaps) % _FIELDS or text.max() > ord("~") or ord('"') in text:
        return None
    starts = np.r_[0, gaps[:-1] + 1].reshape(-1, _FIELDS)
    ends = gaps.reshape(-1, _FIELDS)
    lengths = ends - starts
    between = text[ends[:, :-1]]
    is_regular = (text[ends[:, -1]] == ord("\n")).all() and (
        (between == ord("\t")) | (between == ord(" "))
    ).all()
    if not is_regular or lengths.min() < 1 or lengths.max() > _LONGEST_FIELD:
        return None
    positions = _numbers(text, ends[:, 3], lengths[:, 3])
    if positions is None:
        return None
    chromosomes, ids, effect, other = (
        _words(text, starts[:, k], lengths[:, k]) for k in (0, 1, 4, 5)
    )
    return Variants(chromosomes, positions, ids, effect, other)


def _numbers(text: Bytes, ends: Ints, lengths: Ints) -> Ints | None:
    if lengths.max() > _MOST_DIGITS:
        return None
    numbers = np.zeros(len(ends), np.int64)
    for place in range(lengths.max()):
        # Anything below a digit wraps round to above 9.
        digits = (text.take(ends - 1 - place, mode="clip") - np.uint8(ord("0"))) * (place < lengths)
        if digits.max() > 9:
            return None
        numbers += digits.astype(np.int64) * 10**place
    return numbers


def _words(text: Bytes, starts: Ints, lengths: Ints) -> Strings:
    width = int(lengths.max())
    padded = np.concatenate([text, np.zeros(width, np.uint8)])
    letters = np.lib.stride_tricks.sliding_window_view(padded, width)[starts]
    letters *= np.arange(width) < lengths[:, None]
    return strings(letters.view(f"S{width}")[:, 0])
