"""The same scans on the CPU and on each GPU kernel family, in one run: python bench/gpu.py."""

from pathlib import Path

import harness
import scan
from harness import median, print_header, print_row, timed
from scan import MISSING, Case

from gpu_epistasis.engine.cuda import device, kernels, probe

CASES = [
    Case("complete data", variants=100_000, data={}),
    Case("0.5% missing", variants=100_000, data=MISSING),
    Case("glm, 0.5% missing", ours=("--screen", "glm")),
]


def main() -> None:
    args = scan.parser(__doc__).parse_args()
    harness.start()
    try:
        card = device.Device(probe.find_gpus()[0])
    except probe.Unavailable as cause:
        print(f"No GPU was measured: {cause}")
        return
    print(f"{card.name}, sm_{card.architecture}\n")
    print_header(
        "Case", "Kernel", "Process", "Scan", "Its pair-samples/s", "Over the CPU", "Same file"
    )
    for case in CASES:
        on_cpu = None
        for family in (None, *kernels.families_for(card.architecture)):
            command = [
                *scan.our_command(case, args.threads),
                "--device",
                "cuda" if family else "cpu",
            ]
            env = {"GPU_EPISTASIS_CUDA_FAMILY": family or ""}
            seconds = median([timed(command, env) for _ in range(args.repeats)]).seconds
            record = harness.run_record(scan.OUT)
            text = Path(f"{scan.OUT}.pairs.tsv").read_bytes()
            on_cpu = on_cpu or (seconds, text)
            own = record["timings"]["scan"]
            rate = f"{record['pairs_total'] * case.samples / own:.1e}"
            cells = f"{seconds:.1f} s", f"{own:.1f} s", rate, f"{on_cpu[0] / seconds:.1f}x"
            print_row(case.name, record["kernel"], *cells, "yes" if text == on_cpu[1] else "NO")


if __name__ == "__main__":
    main()
