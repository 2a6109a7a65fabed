"""One screening on one GPU: its arrays on the device, and launches from a few host threads."""

import threading
import time
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.engine.backend import Candidates, Screening, Stopped, tile_tallies
from gpu_epistasis.engine.cuda import kernels
from gpu_epistasis.engine.cuda.arena import Arena
from gpu_epistasis.engine.cuda.device import Buffer, Device
from gpu_epistasis.engine.cuda.kernels import SLOT_VARIANTS, Build
from gpu_epistasis.engine.cuda.layout import DeviceLayout
from gpu_epistasis.engine.tiles import Tile

# While one thread's kernel runs, the others copy panels in and candidates out.
WORKERS = 3
# One slot against one must always fit, so that a rerun in smaller parts comes to an end.
LEAST_CANDIDATES = SLOT_VARIANTS**2
_CANDIDATES = 2**20
_MOST_SLOTS_PER_LAUNCH = 256
_USABLE_MEMORY = 0.85
# A display's watchdog kills long launches. The first guess is a slow card's rate.
_LAUNCH_SECONDS = 0.15
_FIRST_RATE = 2e11
_COUNTER_BYTES = 16


def _slots(variants: range) -> range:
    return range(variants.start // SLOT_VARIANTS, -(-variants.stop // SLOT_VARIANTS))


def _halves(tile: Tile) -> list[Tile]:
    """Cut between slots, across the longer side."""
    by_rows = len(_slots(tile.rows)) > len(_slots(tile.columns))
    side = tile.rows if by_rows else tile.columns
    cut = _slots(side)[len(_slots(side)) // 2] * SLOT_VARIANTS - side.start
    parts = [side[:cut], side[cut:]]
    return [Tile(part, tile.columns) if by_rows else Tile(tile.rows, part) for part in parts]


@dataclass(frozen=True)
class _Worker:
    control: Buffer  # the counters, the slots' places and the tallies
    candidates: Buffer


class Session:
    """`arrays` come from `shared_arrays`."""

    def __init__(
        self,
        device: Device,
        build: Build,
        screening: Screening,
        layout: DeviceLayout,
        arrays: dict[str, NDArray[Any]],
        capacity: int = _CANDIDATES,
    ):
        self.device = device
        self.build = build
        self._screening = screening
        self._layout = layout
        self._kernel = device.compile(build.source, build.options, kernels.ENTRY_POINT)
        self._arrays = {name: self._uploaded(array) for name, array in arrays.items()}
        self._capacity = max(capacity, LEAST_CANDIDATES)
        self._rate = _FIRST_RATE
        control_bytes = _COUNTER_BYTES + 4 * _MOST_SLOTS_PER_LAUNCH * (1 + 2 * SLOT_VARIANTS)
        self._workers: SimpleQueue[_Worker] = SimpleQueue()
        for _ in range(WORKERS):
            self._workers.put(
                _Worker(device.allocate(control_bytes), device.allocate(8 * self._capacity))
            )
        self._shrinking = threading.Lock()
        self.stopped = threading.Event()
        self._open_arena(int(_USABLE_MEMORY * device.free_bytes()) // layout.slot_bytes)

    def _uploaded(self, array: NDArray[Any]) -> Buffer:
        buffer = self.device.allocate(max(array.nbytes, 16))
        if array.size:
            self.device.upload(buffer.ptr, np.ascontiguousarray(array))
        return buffer

    def _open_arena(self, slots: int) -> None:
        """With as many of the slots as can be had."""
        least = min(2 * WORKERS, self._layout.slots)
        slots = min(max(slots, least), self._layout.slots)
        while True:
            try:
                self._arena = Arena(self.device, self._layout, slots)
                break
            except MemoryError:
                if slots == least:
                    raise
                slots = max(slots // 2, least)
        self.resident_slots = slots
        self._can_shrink = slots > least
        share = _MOST_SLOTS_PER_LAUNCH if slots == self._layout.slots else slots // WORKERS
        self._launch_slots = min(share, _MOST_SLOTS_PER_LAUNCH)

    def _shrink(self, from_slots: int) -> bool:
        """Give back half of the arena, once no launch uses it. False if it cannot be smaller."""
        with self._shrinking:
            if self.resident_slots < from_slots:
                return True
            if not self._can_shrink:
                return False
            idle = [self._workers.get() for _ in range(WORKERS)]
            try:
                del self._arena
                self._open_arena(from_slots // 2)
            finally:
                for worker in idle:
                    self._workers.put(worker)
            return True

    def screen(self, tile: Tile) -> Candidates:
        parts = []
        waiting = [tile]
        while waiting:
            if self.stopped.is_set():
                raise Stopped
            part = waiting.pop()
            if not part.pairs:
                continue
            slots = self.resident_slots
            try:
                found = self._try(part)
            except MemoryError:
                if not self._shrink(slots):
                    raise
                waiting.append(part)
                continue
            if found is None:
                waiting += reversed(_halves(part))
            else:
                parts.append(found)
        return Candidates.join(parts)

    def _try(self, tile: Tile) -> Candidates | None:
        """None if the tile is too large for one launch, or has too many candidates."""
        with self._shrinking:
            worker = self._workers.get()
        try:
            slots = [*_slots(tile.rows), *_slots(tile.columns)]
            work = tile.pairs * self._screening.bound.layout.samples
            if len(slots) > 2 and (
                len(slots) > self._launch_slots or work > _LAUNCH_SECONDS * self._rate
            ):
                return None
            with self._arena.holding(slots) as places:
                start = time.perf_counter()
                found = self._launch(worker, tile, places)
                self._rate = max(self._rate, work / (time.perf_counter() - start))
            return found
        finally:
            self._workers.put(worker)

    def _launch(self, worker: _Worker, tile: Tile, places: list[int]) -> Candidates | None:
        bound = self._screening.bound
        layout = self._layout
        address = worker.control.ptr
        tallies = 2 * (len(tile.rows) + len(tile.columns)) * self.build.summary
        counters = _COUNTER_BYTES // 4
        header = _COUNTER_BYTES // 4 + len(places)
        control = np.zeros(header + tallies, np.int32)
        control[counters:header] = places
        self.device.upload(address, control)
        values = {name: buffer.ptr for name, buffer in self._arrays.items()} | {
            "arena": self._arena.memory.ptr,
            "slot_chunks": layout.slot_bytes // 16,
            "slots": address + _COUNTER_BYTES,
            "row_begin": tile.rows.start,
            "row_end": tile.rows.stop,
            "column_begin": tile.columns.start,
            "column_end": tile.columns.stop,
            "first_group_stages": layout.group_stages[0],
            "all_stages": layout.stages,
            "number_count": bound.numbers.shape[1],
            "gap": self._screening.gap,
            "limbs": bound.limbs,
            "weight_bits": bound.weight_bits,
            "product_count": len(bound.products),
            "tallies": address + 4 * header,
            "counters": address,
            "candidates": worker.candidates.ptr,
            "capacity": self._capacity,
        }
        blocks = self.build.blocks(len(_slots(tile.rows)), len(_slots(tile.columns)))
        self.device.launch(self._kernel, blocks, kernels.THREADS, kernels.arguments(values))
        self.device.download(address, control)
        tested, proposed = control[:counters].view(np.uint64).tolist()
        if proposed > self._capacity:
            return None
        pairs = np.empty((proposed, 2), np.int32)
        if proposed:
            self.device.download(worker.candidates.ptr, pairs)
        first, second = np.ascontiguousarray(pairs.T, np.int64)
        return Candidates(first, second, tested, tile_tallies(tile, control[header:]))


def shared_arrays(screening: Screening, layout: DeviceLayout) -> dict[str, NDArray[Any]]:
    """What every device gets besides the genotypes, under the kernel's names."""
    return {
        "totals": layout.totals(),
        "numbers": layout.by_variant(screening.bound.numbers),
        "coordinates": layout.by_variant(screening.coordinates),
        "parameters": screening.parameters,
        "digits": layout.digits(),
        "products": screening.bound.products,
        "best": layout.by_variant(screening.best),
    }
