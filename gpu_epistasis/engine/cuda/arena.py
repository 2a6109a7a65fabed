"""Device memory for genotypes: a cache of slots, each uploaded when first needed.

Where everything fits, each slot is uploaded once. Otherwise the least recently used one makes way.
"""

import threading
from collections import Counter, OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from gpu_epistasis.engine.cuda.device import Device
from gpu_epistasis.engine.cuda.layout import DeviceLayout


class Arena:
    """Its users together must never hold more than `capacity` slots."""

    def __init__(self, device: Device, layout: DeviceLayout, capacity: int):
        self._device = device
        self._layout = layout
        self.capacity = capacity
        self.memory = device.allocate(capacity * layout.slot_bytes)
        self._places: OrderedDict[int, int] = OrderedDict()  # least recently used first
        self._loaded: set[int] = set()
        self._users = Counter[int]()
        self._lock = threading.Lock()
        self._filling = [threading.Lock() for _ in range(capacity)]

    @contextmanager
    def holding(self, slots: Sequence[int]) -> Iterator[list[int]]:
        """The slots' places, where they stay until the block ends."""
        with self._lock:
            self._users.update(slots)
            places = [self._place(slot) for slot in slots]
        try:
            for slot, place in zip(slots, places, strict=True):
                # A second thread that wants this slot waits here until it has arrived.
                with self._filling[place]:
                    if slot not in self._loaded:
                        address = self.memory.ptr + place * self._layout.slot_bytes
                        self._device.upload(address, self._layout.slot(slot))
                        self._loaded.add(slot)
            yield places
        finally:
            with self._lock:
                self._users.subtract(slots)

    def _place(self, slot: int) -> int:
        if slot not in self._places:
            place = len(self._places)
            if place == self.capacity:
                unused = next(other for other in self._places if not self._users[other])
                place = self._places.pop(unused)
                self._loaded.discard(unused)
            self._places[slot] = place
        self._places.move_to_end(slot)
        return self._places[slot]
