"""Refuses covariates that cannot fit --memory, before they are read."""

from gpu_epistasis.formats.genotypes.source import GenotypeSource
from gpu_epistasis.options import MemoryOptions, Options
from gpu_epistasis.resources import memory_in_use, too_little_memory

MB = 2**20
# Up to the analysis's own plan: the columns, their text, the design and its orthonormal copy.
_PER_VALUE_AT_FIRST = 32
_PER_SAMPLE_AT_FIRST = 400
# The figure in the message must be enough for that plan too.
_PER_VALUE = 60
_PER_SAMPLE = 800
_PER_VARIANT = 500
_PER_THREAD = 64 * MB
_FIXED = 48 * MB


def require_room(
    options: Options, source: GenotypeSource, columns: int, threads: int, held: int = 0
) -> None:
    """`held` of the design's columns are in memory already."""
    if not isinstance(options, MemoryOptions):
        return
    samples = len(source.samples)
    limit = options.memory_bytes()
    used = memory_in_use() - 8 * samples * held
    reading = 0 if held else _PER_SAMPLE_AT_FIRST
    if not columns or used + samples * (reading + _PER_VALUE_AT_FIRST * columns) <= limit:
        return
    needed = used + samples * (_PER_SAMPLE + _PER_VALUE * columns)
    needed += _PER_VARIANT * len(source.variants) + _PER_THREAD * threads + _FIXED
    what = f"a run with {columns:,} covariate columns for {samples:,} samples"
    raise too_little_memory(limit, what, needed / 0.95, threads)
