"""Finds the GPUs that can be used, or says why there are none."""

import importlib
import logging
import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpu_epistasis.errors import InputError

logger = logging.getLogger(__name__)

OLDEST_ARCHITECTURE = 70
_NO_DEVICE = 100  # cudaErrorNoDevice
_INSTALL = "In the gpu-epistasis source folder, run: pip install '.[cuda12]'"


class Unavailable(Exception):
    """No GPU can be used. The message gives the cause and the mend."""


def import_cupy() -> Any:
    """CuPy, with a kernel cache that it can write to even where HOME is read-only."""
    if "CUPY_CACHE_DIR" not in os.environ and not _is_writable("~/.cupy/kernel_cache"):
        import atexit
        import shutil

        # A private folder: cached kernels are code, so a shared name in /tmp would be unsafe.
        os.environ["CUPY_CACHE_DIR"] = tempfile.mkdtemp(prefix="gpu-epistasis-")
        atexit.register(shutil.rmtree, os.environ["CUPY_CACHE_DIR"], ignore_errors=True)
    try:
        return importlib.import_module("cupy")
    except (ImportError, OSError) as error:
        cause = " ".join(str(error).split())[:200]
        raise Unavailable(f"CuPy did not load ({cause}). {_INSTALL}") from error


def _is_writable(folder: str) -> bool:
    with suppress(OSError, RuntimeError):
        path = Path(folder).expanduser()
        path.mkdir(parents=True, exist_ok=True)
        return os.access(path, os.W_OK)
    return False


def driver_version() -> int:
    """The newest CUDA version that the driver serves, as 12040 for 12.4; 0 without a driver.

    Asked of the driver itself, which spares a machine without one the second that CuPy takes.
    """
    import ctypes

    version = ctypes.c_int(0)
    with suppress(OSError):
        ctypes.CDLL("libcuda.so.1").cuDriverGetVersion(ctypes.byref(version))
    return version.value


def find_gpus(wanted: Sequence[int] | None = None) -> list[int]:
    """The wanted devices, or all visible ones that the kernels support. Raises Unavailable."""
    driver = driver_version()
    if not driver:
        from importlib.util import find_spec

        also = "" if find_spec("cupy") else f" CuPy is not installed either. {_INSTALL}"
        raise Unavailable(
            "no NVIDIA driver was found. Use a GPU node; a container needs --gpus all (Docker) "
            f"or --nv (Apptainer).{also}"
        )
    cuda = import_cupy().cuda
    try:
        count = cuda.runtime.getDeviceCount()
    except cuda.runtime.CUDARuntimeError as error:
        if error.status != _NO_DEVICE:
            raise Unavailable(_driver_advice(driver, cuda, error)) from error
        count = 0
    if not count:
        raise Unavailable("the driver shows no GPU. Check CUDA_VISIBLE_DEVICES and the job's GPUs.")
    if absent := [index for index in wanted or () if index >= count]:
        raise InputError(
            f"--gpus: there is no GPU {absent[0]}; the visible ones are 0-{count - 1}."
        )
    try:
        compilable = cuda.nvrtc.getSupportedArchs()
    except (ImportError, OSError, RuntimeError) as error:
        raise Unavailable(f"CUDA's compiler library did not load ({error}). {_INSTALL}") from error
    problems = {
        index: _architecture_problem(index, int(cuda.Device(index).compute_capability), compilable)
        for index in wanted or range(count)
    }
    usable = [index for index, problem in problems.items() if problem is None]
    for problem in filter(None, problems.values()):
        if wanted or not usable:
            raise Unavailable(problem)
        logger.warning("%s", problem)
    return usable


def _driver_advice(driver: int, cuda: Any, error: Exception) -> str:
    built_for = int(cuda.driver.get_build_version()) // 1000
    if driver // 1000 >= built_for:
        return f"the NVIDIA driver failed ({error}). Check the node with nvidia-smi."
    other = ", or install the cuda12 extra instead" if driver // 1000 == 12 else ""
    return (
        f"the NVIDIA driver is too old: it serves CUDA {driver // 1000}.{driver % 1000 // 10}, "
        f"and this CuPy needs {built_for}. Update the driver{other}."
    )


def _architecture_problem(index: int, architecture: int, compilable: Sequence[int]) -> str | None:
    card = f"GPU {index} (sm_{architecture})"
    if architecture < OLDEST_ARCHITECTURE:
        return f"{card} is unsupported: the kernels need a V100 (sm_70) or newer card."
    if architecture < min(compilable):
        return f"{card} is unsupported by CUDA 13. Install the cuda12 extra in place of cuda13."
    return None


def check_arrays(index: int) -> None:
    """Raises Unavailable unless CuPy's own kernels and cuBLAS, which `bayes` needs, work."""
    import numpy as np

    cupy = import_cupy()
    square = np.arange(4, dtype=np.float32).reshape(2, 2)
    try:
        with cupy.cuda.Device(index):
            matrix = cupy.asarray(square)
            places = cupy.asnumpy(cupy.flatnonzero(matrix @ matrix > 4))
    # A missing library is an ImportError, but CuPy's other failures share no base class.
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise Unavailable(f"CuPy's matrix product failed ({cause}). {_INSTALL}") from error
    if places.tolist() != [2, 3]:
        raise Unavailable("CuPy's matrix product is wrong. Check the node with nvidia-smi.")


def usable_gpus(device: str, wanted: Sequence[int] | None = None) -> list[int]:
    """The GPUs for --device, or none for the CPU. Naming GPUs is as binding as `cuda`."""
    if device == "cpu":
        return []
    try:
        return find_gpus(wanted)
    except Unavailable as cause:
        return fall_back(cause, required=device == "cuda" or bool(wanted))


def fall_back(cause: Unavailable, required: bool) -> list[int]:
    if required:
        raise InputError(f"Cannot use a GPU: {cause}") from None
    logger.info("Using the CPU: %s.", str(cause).partition(". ")[0].rstrip("."))
    return []
