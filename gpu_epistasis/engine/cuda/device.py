"""The only code that launches or copies through CuPy. No test without a GPU runs it: keep it tiny.

Every call waits for its own work, on a stream that belongs to the calling thread. So no buffer is
reused too early, and one thread's copies still overlap another's kernels.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.engine.cuda.probe import import_cupy

# cudaErrorMemoryAllocation and CUDA_ERROR_OUT_OF_MEMORY
_OUT_OF_MEMORY = 2


class Buffer(Protocol):
    """Device memory, which is freed with this object."""

    ptr: int


class KernelError(Exception):
    """A kernel did not compile, load or run."""


class Device:
    def __init__(self, index: int):
        self.index = index
        self._cupy = import_cupy()
        self._thread = threading.local()
        self._cuda = self._cupy.cuda
        self._runtime = self._cupy.cuda.runtime
        with self._stream():
            self.name: str = self._runtime.getDeviceProperties(index)["name"].decode()
            self.architecture = int(self._cuda.Device(index).compute_capability)

    @contextmanager
    def _stream(self) -> Iterator[Any]:
        failures = (
            self._runtime.CUDARuntimeError,
            self._cuda.driver.CUDADriverError,
            self._cuda.nvrtc.NVRTCError,
            self._cuda.compiler.CompileException,
        )
        try:
            # Not `with Device(...)`: on leaving, that would open a context on GPU 0, which may
            # belong to another job.
            self._runtime.setDevice(self.index)
            if not hasattr(self._thread, "stream"):
                self._thread.stream = self._cuda.Stream(non_blocking=True)
            with self._thread.stream as stream:
                yield stream
                stream.synchronize()
        except failures as error:
            if isinstance(error, failures[:2]) and error.status == _OUT_OF_MEMORY:
                raise MemoryError(f"GPU {self.index} is out of memory") from error
            raise KernelError(f"GPU {self.index}: {error}") from error

    def free_bytes(self) -> int:
        with self._stream():
            return int(self._runtime.memGetInfo()[0])

    def allocate(self, size: int) -> Buffer:
        """Outside CuPy's pool, so that freed memory really is free."""
        with self._stream():
            buffer: Buffer = self._cuda.Memory(size)
            return buffer

    def upload(self, address: int, array: NDArray[Any]) -> None:
        assert array.flags.c_contiguous
        with self._stream() as stream:
            kind = self._runtime.memcpyHostToDevice
            self._runtime.memcpyAsync(address, array.ctypes.data, array.nbytes, kind, stream.ptr)

    def download(self, address: int, array: NDArray[Any]) -> None:
        assert array.flags.c_contiguous
        with self._stream() as stream:
            kind = self._runtime.memcpyDeviceToHost
            self._runtime.memcpyAsync(array.ctypes.data, address, array.nbytes, kind, stream.ptr)

    def compile(self, source: str, options: Sequence[str], name: str) -> Any:
        with self._stream():
            return self._cupy.RawModule(code=source, options=tuple(options)).get_function(name)

    def launch(
        self, kernel: Any, blocks: int, threads: int, arguments: Sequence[np.generic]
    ) -> None:
        assert 0 < blocks < 2**31
        with self._stream():
            kernel((blocks,), (threads,), tuple(arguments))
