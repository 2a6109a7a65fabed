"""The CUDA back end: tiles go to whichever GPU has a free worker."""

import logging
from collections.abc import Sequence
from queue import SimpleQueue
from typing import Any

from numpy.typing import NDArray

from gpu_epistasis.engine.backend import Candidates, Screening
from gpu_epistasis.engine.cuda import device as devices
from gpu_epistasis.engine.cuda.kernels import SLOT_VARIANTS, Build
from gpu_epistasis.engine.cuda.layout import DeviceLayout
from gpu_epistasis.engine.cuda.probe import Unavailable
from gpu_epistasis.engine.cuda.session import WORKERS, Session, shared_arrays
from gpu_epistasis.engine.cuda.tuning import Trial, try_families
from gpu_epistasis.engine.tiles import Tile

logger = logging.getLogger(__name__)


class CudaBackend:
    """Raises Unavailable if none of the GPUs can run the screening correctly."""

    def __init__(self, screening: Screening, gpus: Sequence[int]):
        layout = DeviceLayout(screening.bound)
        arrays = shared_arrays(screening, layout)
        self._sessions = []
        causes = []
        rate = 0.0
        for index in gpus:
            try:
                session, trial = _open(index, screening, layout, arrays)
                self._sessions.append(session)
                rate += trial.pair_samples_per_second
            except (devices.KernelError, MemoryError, Unavailable) as error:
                causes.append(str(error))
                logger.warning("GPU %d is left out: %s.", index, error)
        if not self._sessions:
            raise Unavailable(f"{causes[0]}. Run `gpu-epistasis doctor`, or pass --device cpu.")
        self.name = ", ".join(sorted({f"cuda-{s.build.family}" for s in self._sessions}))
        self.device_threads = WORKERS * len(self._sessions)
        self.pairs_per_second: float | None = rate / screening.bound.layout.samples
        self._free: SimpleQueue[Session] = SimpleQueue()
        for session in self._sessions * WORKERS:
            self._free.put(session)
        resident = min(session.resident_slots for session in self._sessions)
        self._band = layout.slots * SLOT_VARIANTS
        if resident < layout.slots:
            self._band = max(resident // 2, 1) * SLOT_VARIANTS
            logger.info("The genotypes exceed the GPU's memory, and stream through it in panels.")

    def tile_order(self, tile: Tile) -> tuple[int, int]:
        """When streaming, a band of columns stays on the device while the rows pass by."""
        return tile.columns.start // self._band, tile.rows.start

    def screen(self, tile: Tile) -> Candidates:
        session = self._free.get()
        try:
            return session.screen(tile)
        except devices.KernelError as error:
            raise OSError(f"{error}. Check the card with `gpu-epistasis doctor`.") from error
        finally:
            self._free.put(session)

    def stop(self) -> None:
        for session in self._sessions:
            session.stopped.set()


def _open(
    index: int, screening: Screening, layout: DeviceLayout, arrays: dict[str, NDArray[Any]]
) -> tuple[Session, Trial]:
    device = devices.Device(index)
    best = try_families(device, screening)[0]
    if best.problem is not None:
        raise Unavailable(f"no kernel passed its check on GPU {index}")
    logger.info(
        "GPU %d (%s, sm_%d): the %s kernel.", index, device.name, device.architecture, best.family
    )
    return Session(device, Build.of(best.family, screening), screening, layout, arrays), best
