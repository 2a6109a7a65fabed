"""A model of the CUDA kernels on an A100, from their machine code: python -m bench.gpu_model.

Nothing here is a timing. It needs no GPU, only `make cuda-checks`.
"""

from collections import Counter

from bench.harness import print_header, print_row
from gpu_epistasis.engine.cuda.kernels import FAMILIES, Build
from tests.engine.cuda import nvrtc

SMS = 108
HERTZ = 1.41e9
SAMPLES = 4862
STAGES = 20
# A block has eight warps, two for each of an SM's four schedulers. Clocks per warp instruction:
WARPS_PER_SCHEDULER = 2
CLOCKS = {"matrix": 8, "integer": 2}
MATRIX = ("BMMA", "IMMA", "POPC")
INTEGER = ("LOP3", "SHF", "IADD3", "LEA", "PRMT", "ISETP", "SEL", "IMNMX")
SHARED_BYTES_PER_CLOCK = 128
L2_BYTES_PER_CLOCK = 40
# A block's start, and each group's first fetch, wait for memory with nothing else to run.
LATENCY_CLOCKS = 3 * 600


def count(opcodes: Counter, prefixes: tuple[str, ...]) -> int:
    return sum(n for name, n in opcodes.items() if name.startswith(prefixes))


def quick_epilogue(code: nvrtc.MachineCode) -> int:
    """Instructions from the last barrier to the last float comparison of the unrolled bound."""
    start = max(i for i, line in enumerate(code.lines) if "BAR" in line)
    first_local = next(i for i, line in enumerate(code.lines) if i > start and "STL" in line)
    end = max(i for i, line in enumerate(code.lines[:first_local]) if "FSETP" in line)
    return nvrtc.opcodes(code.lines[start:end]).total()


def model(build: Build) -> None:
    code = nvrtc.machine_code(build, 80)
    loop = code.loops()[0]
    down, across = build.warp_tiles
    rounds = 4 if build.family == "popc" else 1  # its loop over chunks appears once in the code
    matrix, integer, loads = (rounds * count(loop, names) for names in (MATRIX, INTEGER, ("LDS",)))
    fetched = 32 * (down + across) * 64
    limits = {
        "matrix": WARPS_PER_SCHEDULER * CLOCKS["matrix"] * matrix,
        "integer": WARPS_PER_SCHEDULER * CLOCKS["integer"] * integer,
        "issue": WARPS_PER_SCHEDULER * rounds * loop.total(),
        "shared memory": (8 * 512 * loads + fetched) / SHARED_BYTES_PER_CLOCK,
        "L2": fetched / L2_BYTES_PER_CLOCK,
    }
    limit = max(limits, key=limits.__getitem__)
    epilogue = quick_epilogue(code)
    clocks = STAGES * limits[limit] + WARPS_PER_SCHEDULER * 2 * epilogue + LATENCY_CLOCKS
    print_row(
        build.family,
        "missing" if build.missing else "complete",
        f"{32 * down} x {32 * across}",
        code.registers,
        matrix,
        loads,
        rounds * loop.total() - matrix - loads,
        f"{fetched // 1024} KB",
        limit,
        f"{epilogue / (4 * down * across):.0f}",
        f"{STAGES * limits['matrix'] / clocks:.0%}",
        f"{1024 * down * across * SAMPLES * SMS * HERTZ / clocks:.1e}",
    )


if __name__ == "__main__":
    print_header(
        "Family",
        "Calls",
        "Block",
        "Registers",
        "Matrix",
        "Shared loads",
        "Other",
        "Fetched",
        "Limit",
        "Epilogue per pair",
        "Of peak",
        "Pair-samples/s",
    )
    for family in FAMILIES:
        for missing in (False, True):
            model(Build(family, "allelic", missing, False))
