"""How much memory a fit takes, worked out before any of it is asked for."""

import logging
from dataclasses import dataclass

from gpu_epistasis.analyses.bayes.coding import CALLS_AT_ONCE
from gpu_epistasis.analyses.bayes.device import Device
from gpu_epistasis.analyses.bayes.prior import Prior
from gpu_epistasis.analyses.bayes.terms import Terms
from gpu_epistasis.errors import InputError
from gpu_epistasis.units import byte_size

logger = logging.getLogger(__name__)

# The interpreter, its libraries, and the temporaries of coding genotypes.
BASE_BYTES = 120 * 10**6 + 80 * CALLS_AT_ONCE
ROW_BYTES = 400  # of the effects table
_SINGLE = 4
# float32 values per cell
_BAND_TEMPORARIES = 10
_TILE_TEMPORARIES = 16


@dataclass(frozen=True)
class Need:
    host: int
    gpu: int


def work_bytes(terms: Terms, samples: int, device: Device, threads: int) -> int:
    """The temporaries of the products over one band."""
    if not terms.bands:
        return 0
    rows = terms.bands[0].shape[0]
    width = max(band.shape[1] for band in terms.bands)
    tile = min(device.tile, width)
    per_tile = rows * tile * _TILE_TEMPORARIES + (rows + tile) * samples
    workers = min(threads, -(-width // tile)) if device.free_bytes is None else 1
    return _SINGLE * (rows * (width * _BAND_TEMPORARIES + samples) + workers * per_tile)


def estimate(
    prior: Prior, tunes: bool, design: tuple[int, int], device: Device, threads: int
) -> Need:
    """`design` is the number of samples and of fixed effects."""
    samples, fixed = design
    terms = prior.terms
    columns = _SINGLE * terms.columns * samples
    if tunes:
        columns *= 2
    per_pair = _SINGLE * terms.cell_count
    changing = 2 * per_pair if prior.adaptive else per_pair
    constant = per_pair if prior.given_weights is None else 2 * per_pair
    work = work_bytes(terms, samples, device, threads)
    host = BASE_BYTES + columns + changing + work + ROW_BYTES * terms.columns + 40 * samples * fixed
    if device.free_bytes is None:
        return Need(host + constant, 0)
    return Need(host, columns + changing + constant + work)


def check_fits(need: Need, allowed: int, device: Device, terms: Terms) -> None:
    what = f"{terms.variants:,} variants"
    mend = "Use fewer variants (--extract, --chr, --maf)"
    if terms.bands:
        what = f"{what} and {terms.pair_count:,} pair effects"
        mend = f"{mend} or fewer --kinds"
    if need.host > allowed:
        raise InputError(
            f"{what} need about {byte_size(need.host)} of memory, but {byte_size(allowed)} is "
            f"allowed. {mend}, or raise --memory."
        )
    if device.free_bytes is not None and need.gpu > device.free_bytes:
        raise InputError(
            f"{what} need about {byte_size(need.gpu)} on the GPU, which has "
            f"{byte_size(device.free_bytes)} free. {mend}, or pass --device cpu."
        )
    on_gpu = f", and {byte_size(need.gpu)} on the GPU" if need.gpu else ""
    logger.info("%s need about %s of memory%s.", what, byte_size(need.host), on_gpu)
