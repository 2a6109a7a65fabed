"""Kills, interruptions, full disks and damaged checkpoints, at seeded random moments.

python bench/faults.py [--faults 1000] [--seed 0]

Each round runs one command with --resume through a few faults, and then lets it finish. Its results
must equal an undisturbed run's, no input may change, a foreign file must survive, and no fault may
end in a traceback or a wrong exit status. A run is a fork of this process, so that it need not
import the package again.
"""

import argparse
import hashlib
import os
import pkgutil
import resource
import shutil
import signal
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import harness
import numpy as np
import typer
from harness import WORK, print_header, print_row

import gpu_epistasis
from gpu_epistasis.cli.main import make_app

FOLDER = WORK / "faults"
INPUTS = FOLDER / "inputs"
LONG = "--resume --checkpoint-seconds 0"
SCAN = "scan --bfile {0}/wide --screen-p 0.002 --summary --no-checks"
COMMANDS = {
    "scan": f"{SCAN} {LONG}",
    "merge": "merge {0}/part1 {0}/part2 --no-checks",
    "gxe": f"gxe --bfile {{0}}/long --covar {{0}}/covar --exposure smoker {LONG}",
    "genes": f"genes --bfile {{0}}/small --genes {{0}}/sets --similarity average {LONG}",
    "bayes": "bayes fit --bfile {0}/small --chr 1-8 --model epistasis --resume",
}
# "kill at a file" comes just before a file is opened, renamed or removed.
FAULTS = ("kill", "kill at a file", "interrupt", "full disk", "damage")
STATUSES = {"interrupt": 130, "full disk": 1}
FILE_EVENTS = ("open", "os.rename", "os.remove", "os.mkdir", "os.rmdir")
FOREIGN = "The log of another program, which is in the way."
# These hold times.
UNCOMPARED = (".log", ".run.json")


@dataclass(frozen=True)
class Outcome:
    status: int
    messages: str
    seconds: float


@dataclass(frozen=True)
class Undisturbed:
    results: dict[str, str]
    seconds: float
    file_events: int
    largest: int  # bytes of a result file


def make_inputs() -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    common = {"samples": 200, "trait": "quantitative", "missing_rate": 0.01}
    for name, variants in (("wide", 3000), ("long", 9000), ("small", 132)):
        gpu_epistasis.simulate(variants=variants, plant=1, out=INPUTS / name, **common)
    smokers = "".join(f"id{i + 1} {int(i % 3 == 0)}\n" for i in range(200))
    (INPUTS / "covar").write_text("IID smoker\n" + smokers)
    members = (
        " ".join(f"snp{6 * gene + k + 1}" for k in range(2 + gene % 3)) for gene in range(22)
    )
    (INPUTS / "sets").write_text("".join(f"G{k} {ids} END\n" for k, ids in enumerate(members)))


class Program:
    def __init__(self) -> None:
        for module in pkgutil.walk_packages(gpu_epistasis.__path__, "gpu_epistasis."):
            if module.name.startswith(("gpu_epistasis.analyses.", "gpu_epistasis.cli.tables")):
                import_module(module.name)
        self._command = typer.main.get_command(make_app())

    def run(
        self,
        line: str,
        out: Path,
        inside: Callable[[], None] | None = None,
        outside: Callable[[int], None] | None = None,
    ) -> Outcome:
        """`inside` prepares a fault in the run's process; `outside` strikes it by its id."""
        arguments = [word.format(INPUTS) for word in line.split()]
        reader, writer = os.pipe()
        sys.stdout.flush()
        start = time.perf_counter()
        if not (process := os.fork()):
            for stream in (1, 2):
                os.dup2(writer, stream)
            os._exit(self._status([*arguments, "--threads", "1", "--out", str(out)], inside))
        os.close(writer)
        with os.fdopen(reader, errors="replace") as messages:
            if outside is not None:
                # Its first line shows that the program has started.
                messages.readline()
                outside(process)
            text = messages.read()
        status = os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])
        return Outcome(status, text, time.perf_counter() - start)

    def _status(self, arguments: list[str], inside: Callable[[], None] | None) -> int:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            if inside is not None:
                inside()
            return self._command.main(arguments, standalone_mode=False) or 0
        except KeyboardInterrupt:
            return 130
        except BaseException:
            traceback.print_exc()
            return 70


def on_file_events(folder: Path, action: Callable[[int], None]) -> Callable[[], None]:
    """Call `action` with a count, just before anything is done to a file in the folder."""
    seen = Counter[str]()

    def hook(event: str, arguments: tuple[object, ...]) -> None:
        if event in FILE_EVENTS and str(arguments[0]).startswith(str(folder)):
            seen[event] += 1
            action(seen.total())

    return lambda: sys.addaudithook(hook)


def hashes(folder: Path) -> dict[str, str]:
    files = (path for path in folder.iterdir() if not path.name.endswith(UNCOMPARED))
    return {
        p.name: hashlib.sha256(p.read_bytes()).hexdigest() if p.is_file() else "" for p in files
    }


def undisturbed(program: Program, name: str) -> Undisturbed:
    folder = FOLDER / f"undisturbed-{name}"
    counting = on_file_events(folder, lambda _: print("file event", flush=True))
    outcome = program.run(COMMANDS[name], folder / "r", inside=counting)
    if outcome.status:
        sys.exit(f"{name} fails without any fault:\n{outcome.messages}")
    largest = max(path.stat().st_size for path in folder.iterdir())
    return Undisturbed(
        hashes(folder), outcome.seconds, outcome.messages.count("file event"), largest
    )


def damage(folder: Path, rng: np.random.Generator) -> bool:
    """Cut, overwrite or delete one file of the checkpoint, if there is one."""
    files = sorted([*folder.glob("r.checkpoint/*"), *folder.glob("r.checkpoint.npz")])
    if not files:
        return False
    path = files[rng.integers(len(files))]
    data = path.read_bytes()
    at = int(rng.integers(len(data) + 1))
    kind = rng.integers(3)
    if kind == 0:
        path.unlink()
    else:
        path.write_bytes(data[:at] + (b"0000" + data[at + 4 :] if kind == 1 else b""))
    return True


def strike(
    program: Program, name: str, fault: str, out: Path, usual: Undisturbed, rng: np.random.Generator
) -> Outcome:
    if fault == "kill at a file":
        # Counted in the whole run, so a resumed one is struck nearer to its end.
        moment = rng.integers(1, usual.file_events + 1)

        def kill(count: int) -> None:
            if count == moment:
                os.kill(os.getpid(), signal.SIGKILL)

        return program.run(COMMANDS[name], out, inside=on_file_events(out.parent, kill))
    delay = usual.seconds * rng.random()
    number = rng.choice([signal.SIGINT, signal.SIGTERM]) if fault == "interrupt" else signal.SIGKILL
    room = int(usual.largest ** rng.random())

    def after_a_while(process: int) -> None:
        time.sleep(delay)
        if fault == "full disk":
            # From now on, any write that would take a file past this size fails.
            resource.prlimit(process, resource.RLIMIT_FSIZE, (room, room))
        else:
            os.kill(process, number)

    return program.run(COMMANDS[name], out, outside=after_a_while)


def faults_of(outcome: Outcome, fault: str, folder: Path, usual: Undisturbed) -> list[str]:
    """What is wrong after a run, whether or not the fault came in time."""
    wrong = []
    is_whole = (folder / "r.run.json").exists()
    allowed = {0, STATUSES.get(fault, -signal.SIGKILL)}
    if is_whole and fault == "interrupt":
        allowed.add(-signal.SIGTERM)
    if outcome.status not in allowed or "Traceback" in outcome.messages:
        wrong.append(f"the exit status is {outcome.status}, or there is a traceback")
    if outcome.status == 1 and outcome.messages.count("Error:") != 1:
        wrong.append("the error is not one line")
    if (is_whole or not outcome.status) and not usual.results.items() <= hashes(folder).items():
        wrong.append("the results look finished, but differ")
    return wrong


def one_round(
    program: Program,
    name: str,
    usual: Undisturbed,
    seed: list[int],
    counts: Counter[tuple[str, str]],
) -> None:
    """`counts` gains the faults that struck before the run was done."""
    rng = np.random.default_rng(seed)
    folder = FOLDER / "disturbed"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "r.log").write_text(FOREIGN)
    history = []
    for fault in rng.choice(FAULTS, 6).tolist():
        history.append(fault)
        if fault == "damage":
            counts[name, fault] += damage(folder, rng)
            continue
        outcome = strike(program, name, fault, folder / "r", usual, rng)
        counts[name, fault] += outcome.status != 0
        if wrong := faults_of(outcome, fault, folder, usual):
            sys.exit(f"{name}, seed {seed}, after {history}: {wrong}\n{outcome.messages}")
    outcome = program.run(COMMANDS[name], folder / "r")
    counts[name, "resumed"] += "Resuming" in outcome.messages
    counts[name, "rounds"] += 1
    if outcome.status or hashes(folder) != usual.results:
        different = {file for file, _ in hashes(folder).items() ^ usual.results.items()}
        sys.exit(f"{name}, seed {seed}, after {history}: {different} differ.\n{outcome.messages}")
    if FOREIGN not in [path.read_text() for path in folder.glob("*.log")]:
        sys.exit(f"{name}, seed {seed}, after {history}: another program's r.log is lost.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    harness.start()
    make_inputs()
    program = Program()
    for k in (1, 2):
        program.run(f"{SCAN} --shard {k}/2", INPUTS / f"part{k}")
    inputs = {path: path.read_bytes() for path in INPUTS.iterdir()}
    usual = {name: undisturbed(program, name) for name in COMMANDS}
    counts = Counter[tuple[str, str]]()
    wanted = harness.sized(arguments.faults, 15)
    rounds = 0
    while (struck := sum(n for (_, kind), n in counts.items() if kind in FAULTS)) < wanted:
        for number, name in enumerate(COMMANDS):
            one_round(program, name, usual[name], [arguments.seed, rounds, number], counts)
        if inputs != {path: path.read_bytes() for path in INPUTS.iterdir()}:
            sys.exit(f"An input has changed in round {rounds}.")
        rounds += 1
    kinds = (*FAULTS, "rounds", "resumed")
    print_header("Command", *map(str.capitalize, kinds))
    for name in COMMANDS:
        print_row(name, *(counts[name, kind] for kind in kinds))
    print(
        f"\nAfter {struck:,} faults, every result equals the undisturbed one, and no input changed."
    )


if __name__ == "__main__":
    main()
