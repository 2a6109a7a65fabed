"""Where the matrix products run: NumPy on threads, or CuPy on a GPU."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from gpu_epistasis.resources import Threads, spans

logger = logging.getLogger(__name__)

# Tiles do not depend on the thread count, and so neither does any result.
CPU_TILE = 512
GPU_TILE = 2**16


@dataclass(frozen=True)
class Device:
    """`xp` is the array module. `free_bytes` is None where arrays share the host's memory."""

    name: str = "cpu"
    xp: Any = np
    to_host: Callable[[Any], NDArray[Any]] = np.asarray
    tile: int = CPU_TILE
    map: Callable[..., Iterator[Any]] = map
    free_bytes: int | None = None

    def each_tile(self, function: Callable[[slice], Any], width: int) -> list[Any]:
        count = -(-width // self.tile)
        tiles = spans(width, -(-width // count))
        return [function(tiles[0])] if count == 1 else list(self.map(function, tiles))


@contextmanager
def open_device(choice: str, threads: int) -> Iterator[Device]:
    """BLAS runs on one thread in each of ours, so that the work between products is shared too."""
    from gpu_epistasis.engine.cuda import probe

    gpus = probe.usable_gpus(choice)
    try:
        for index in gpus[:1]:
            probe.check_arrays(index)
    except probe.Unavailable as cause:
        gpus = probe.fall_back(cause, required=choice == "cuda")
    with threadpool_limits(1, "blas"):
        if gpus:
            cupy = probe.import_cupy()
            with cupy.cuda.Device(gpus[0]) as gpu:
                logger.info("Matrix products run on GPU %d.", gpus[0])
                yield Device("cuda", cupy, cupy.asnumpy, GPU_TILE, free_bytes=gpu.mem_info[0])
        else:
            with Threads(threads) as pool:
                yield Device(map=pool.map if threads > 1 else map)
