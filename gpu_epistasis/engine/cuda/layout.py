"""A bound's arrays as the CUDA kernels read them (kernels/cuda/block.cuh and launch.cuh)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.arrays import Bytes, count_bits
from gpu_epistasis.engine.bounds import Bound, signed_digits
from gpu_epistasis.engine.cuda.kernels import SLOT_VARIANTS, counts_alleles
from gpu_epistasis.engine.packing import WORD_BITS
from gpu_epistasis.resources import spans

_STAGE_BYTES = 64


class DeviceLayout:
    """Each group is padded to whole stages: 256 samples of calls, or 64 of a limb."""

    def __init__(self, bound: Bound):
        self._bound = bound
        words = [-(-size // WORD_BITS) for size in bound.layout.group_sizes]
        self._words_per_stage = 1 if bound.on_dosages else 4
        self.group_stages = [-(-count // self._words_per_stage) for count in words]
        self.stages = sum(self.group_stages)
        self._host_words = np.cumsum([0, *words]).tolist()
        planes = bound.limbs if bound.on_dosages else 1
        self.slot_bytes = planes * self.stages * SLOT_VARIANTS * _STAGE_BYTES
        self.slots = -(-len(bound.rows) // SLOT_VARIANTS)

    def slot(self, number: int) -> Bytes:
        """128 variants, or what is left and then zeros, as [limb][stage][variant][64 bytes]."""
        store = self._bound.rows
        first = number * SLOT_VARIANTS
        rows = store.panel(range(first, min(first + SLOT_VARIANTS, len(store))))
        if self._bound.on_dosages:
            out = np.zeros((rows.shape[1], self.stages, SLOT_VARIANTS, _STAGE_BYTES), np.int8)
            out[:, :, : len(rows)] = rows.reshape(*rows.shape[:2], -1, _STAGE_BYTES).transpose(
                1, 2, 0, 3
            )
            return out.view(np.uint8).reshape(-1)
        halves = self._padded(rows).view(np.uint32).reshape(len(rows), 2, self.stages, 8)
        words = np.zeros((self.stages, SLOT_VARIANTS, 8, 2), np.uint32)
        for plane in range(2):
            words[:, : len(rows), :, plane] = halves[:, plane].swapaxes(0, 1)
        return words.view(np.uint8).reshape(-1)

    def _padded(self, by_word: NDArray[Any]) -> NDArray[Any]:
        """From the host's words, along the last axis, to the device's."""
        out = np.zeros((*by_word.shape[:-1], self.stages * self._words_per_stage), by_word.dtype)
        start = 0
        for group, stages in enumerate(self.group_stages):
            own = by_word[..., self._host_words[group] : self._host_words[group + 1]]
            out[..., start : start + own.shape[-1]] = own
            start += stages * self._words_per_stage
        return out

    def by_variant(self, values: NDArray[Any]) -> NDArray[Any]:
        """Padded to whole slots."""
        out = np.zeros((self.slots * SLOT_VARIANTS, *values.shape[1:]), values.dtype)
        out[: len(values)] = values
        return out

    def totals(self) -> NDArray[np.int32]:
        """[variant, group, feature]: alleles, or the two genotypes; then missing calls."""
        store = self._bound.rows
        if self._bound.on_dosages:
            return np.zeros(0, np.int32)
        parts = []
        for part in spans(len(store), 2**22 // store.row_bytes):
            low, high = store.panel(range(part.start, part.stop)).swapaxes(0, 1)
            bits = count_bits(np.stack([low & ~high, high & ~low, low & high], axis=2))
            parts.append(np.add.reduceat(bits, self._host_words[:-1], axis=1, dtype=np.int32))
        totals = np.concatenate(parts)
        if counts_alleles(self._bound.test):
            totals = np.stack([totals[..., 0] + 2 * totals[..., 1], totals[..., 2]], axis=2)
        return self.by_variant(totals)

    def digits(self) -> NDArray[np.int8]:
        """The trait's limbs as [limb][high or low digit of base 64][32 samples][bit][byte]."""
        weights = self._bound.weights
        if not weights.size:
            return np.zeros(0, np.int8)
        by_word = self._padded(
            weights.reshape(len(weights), -1, WORD_BITS).swapaxes(1, 2)
        ).swapaxes(1, 2)
        digits = signed_digits(by_word.astype(np.float64), 64, 2).astype(np.int8).swapaxes(0, 1)
        return np.ascontiguousarray(digits.reshape(len(weights), 2, -1, 4, 8).swapaxes(3, 4))
