"""No run costs a user a file or finished work, in any command."""

import errno
import json
import os
import resource
import shutil
import signal
import subprocess
import time
import weakref
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import typer

import gpu_epistasis as ge
from gpu_epistasis import InputError
from gpu_epistasis.analyses import checkpoints, run
from gpu_epistasis.analyses.gxe.fitter import Fitter
from gpu_epistasis.analyses.pairs import exhaustive
from gpu_epistasis.analyses.pairs.execution import tiling
from gpu_epistasis.analyses.pairs.execution.crowding import CappedBackend
from gpu_epistasis.cli.display import session
from tests.support import PROGRAM, cli, random_calls, write_fileset, write_sample_table

N = 120
SCAN = {"bfile": "d", "screen_p": 0.05, "no_checks": True, "threads": 1}
LONG = {"resume": True, "checkpoint_seconds": 0}
RUNS = {
    "gxe": {"bfile": "d", "covar": "c", "exposure": "e", "robust": True, "threads": 1},
    "genes": {"bfile": "d", "genes": "sets", "similarity": "average", "threads": 1},
}


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tiling, "choose_shape", lambda *_: (16, 128))
    monkeypatch.setattr(Fitter, "block_size", lambda *_: 24)
    rng = np.random.default_rng(1)
    calls = random_calls(rng, 200, N, missing=0.01, frequencies=(0.2, 0.8))
    exposure = np.arange(N) % 2
    write_fileset("d", calls, rng.standard_normal(N) + 2 * np.nan_to_num(calls[7]) * exposure)
    write_sample_table("c", e=exposure)
    members = (" ".join(f"v{3 * gene + k}" for k in range(1 + gene % 4)) for gene in range(8))
    Path("sets").write_text("".join(f"G{k} {ids} END\n" for k, ids in enumerate(members)))


def files(prefix="r"):
    return {path.name[len(prefix) :]: path.read_bytes() for path in Path().glob(f"{prefix}.*")}


def tables(prefix):
    return {suffix: data for suffix, data in files(prefix).items() if ".tsv" in suffix}


def stop_at(share):
    def progress(report):
        if report.done > share * report.total and report.stage != "Preparing genes":
            raise KeyboardInterrupt

    return progress


def interrupted(function, share, **options):
    with pytest.raises(KeyboardInterrupt):
        function(**options | LONG, progress=stop_at(share))


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_an_input_and_its_run_survive_a_run_under_their_prefix(link):
    ge.scan(**SCAN, summary=True, out="r")
    before = files()
    if link:
        link("r.pairs.tsv", "list")
    record = ge.scan(bfile="d", pairs="list" if link else "r.pairs.tsv", out="r").run
    assert files("r.earlier") == before and not Path("r.summary.tsv").exists()
    assert any("r.pairs.tsv is kept as r.earlier.pairs.tsv" in text for text in record["warnings"])
    assert record["options"]["pairs"] == "r.earlier.pairs.tsv" in record["inputs"]


@pytest.mark.parametrize(
    ("first", "second", "kept"),
    [
        ("scan --bfile d", "pair v1 v2 --bfile d", [".run.json", ".log"]),
        ("bayes fit --bfile d", "bayes predict --bfile d --model-file r.model.npz", [".run.json"]),
        (
            "gxe --bfile d --covar c --exposure e",
            "gxe --from r.gxe.tsv --correction bonferroni",
            [".run.json", ".twostep.tsv"],
        ),
    ],
)
def test_another_kind_of_result_is_kept(first, second, kept):
    cli(*first.split(), "--out", "r")
    before = files()
    printed = cli(*second.split(), "--out", "r").stderr
    for suffix in kept:
        assert f"r.earlier{suffix}" in printed
    for suffix, data in before.items():
        assert data in (files()[suffix], files("r.earlier").get(suffix))


def test_files_of_other_programs_are_kept():
    Path("precious").write_text("mine")
    for name in ("d.log", "d.lock", "d.checkpoint", "d.report.html"):
        Path(name).write_text("mine")
    Path("d.loci.tsv.partial").symlink_to("precious")
    bed = Path("d.bed").read_bytes()
    ge.scan(**SCAN | LONG, out="d")
    ge.report("d")
    Path("f.checkpoint.npz").write_text("mine")
    ge.bayes_fit(bfile="d", out="f")
    assert Path("f.earlier.checkpoint.npz").read_text() == "mine"
    ge.simulate(samples=8, variants=22, out="d")
    for name in ("d.earlier.log", "d.lock", "d.checkpoint", "d.earlier.report.html", "precious"):
        assert Path(name).read_text() == "mine"
    assert Path("d.earlier.bed").read_bytes() == bed
    names = set(files("d"))
    ge.simulate(samples=8, variants=22, seed=2, out="d")
    ge.report("d")
    assert set(files("d")) == names


def test_one_s_own_result_is_replaced_without_stale_companions():
    ge.scan(**SCAN, summary=True, shard="1/2", format="plink", out="r")
    Path("r.notes.txt").write_text("mine")
    record = ge.scan(**SCAN, format="tsv.gz", out="r").run
    assert {f"r{suffix}" for suffix in files()} == {*record["outputs"], "r.notes.txt"}


def test_a_run_that_dies_among_the_renames_is_finished_by_the_next(monkeypatch):
    ge.scan(**SCAN, out="whole")
    ge.scan(**SCAN, top=3, summary=True, out="r")
    if not (child := os.fork()):
        replace_file = Path.replace
        monkeypatch.setattr(
            Path, "replace", lambda a, b: os._exit(0) if "loci" in a.name else replace_file(a, b)
        )
        with suppress(BaseException):
            ge.scan(**SCAN, out="r")
        os._exit(1)
    assert os.waitpid(child, 0)[1] == 0 and not Path("r.run.json").exists()
    with pytest.raises(InputError):
        ge.scan(bfile="absent", out="r")
    assert tables("r") == tables("whole") and files().keys() == files("whole").keys()


@pytest.mark.parametrize(
    "less",
    [
        {"report_p": 1e-3},
        {"top": 7},
        {"format": "tsv.gz"},
        {"summary": False},
        {"loci_p": 1e-3, "loci_kb": 5, "genes": "ranges"},
        {"autosomes": 22, "geno": 0.9, "seed": 2},
    ],
    ids=str,
)
def test_a_resume_may_write_less(less, monkeypatch):
    Path("ranges").write_text("1 1 9000 A\n")
    first = SCAN | {"summary": True, "report_p": 0.04, "top": 500}

    def over_quota(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"quota.*r\.pairs\.tsv"):
        patch.setattr(run, "write_table", over_quota)
        ge.scan(**first, out="r")
    record = ge.scan(**first | less, resume=True, out="r").run
    ge.scan(**first | less, out="whole")
    assert record["pairs_resumed"] == record["pairs_total"] and tables("r") == tables("whole")


def test_a_resume_cannot_bring_back_what_was_not_kept():
    interrupted(ge.scan, 0.5, **SCAN, out="r")
    interrupted(ge.scan, 0.8, **SCAN, report_p=0.01, out="r")
    for more, mend in (
        ({}, "--report-p 0.01 or"),
        ({"report_p": 0.01, "summary": True}, "no --summary"),
    ):
        with pytest.raises(InputError, match=f"Pass {mend}"):
            ge.scan(**SCAN | more, resume=True, out="r")
    assert ge.scan(**SCAN, report_p=0.01, resume=True, out="r").run["pairs_resumed"]


def test_shards_that_wrote_less_still_merge():
    ge.scan(**SCAN, shard="1/2", summary=True, out="a")
    ge.scan(**SCAN, shard="2/2", report_p=0.01, format="parquet", out="b")
    ge.scan(**SCAN, report_p=0.01, out="whole")
    assert "--report-p is 0.01" in " ".join(ge.merge(["a", "b"], out="r").run["warnings"])
    assert tables("r") == tables("whole")


def test_a_killed_run_s_leftovers_go_before_the_disk_is_measured(monkeypatch):
    Path("r.scratch").mkdir()
    for name in ("r.scratch/work-screen", "r.pairs.tsv.partial", "r.b.pairs.tsv.partial"):
        Path(name).touch()
    seen = []
    usage = shutil.disk_usage

    def looking(path):
        seen.extend(map(str, [*Path().glob("r*.tsv.partial"), *Path().glob("r.scratch/*")]))
        return usage(path)

    monkeypatch.setattr(shutil, "disk_usage", looking)
    ge.scan(**SCAN | LONG, out="r")
    assert seen == ["r.b.pairs.tsv.partial"]


def planned(monkeypatch, **changes):
    plan = exhaustive.plan_memory
    monkeypatch.setattr(
        exhaustive, "plan_memory", lambda *a, **k: replace(plan(*a, **k), **changes)
    )


def test_crowded_tiles_are_done_in_parts_and_resume(monkeypatch):
    options = SCAN | {"screen_p": 0.5, "summary": True}
    whole = ge.scan(**options, out="whole").run
    planned(monkeypatch, candidates=150, panel=(32, 128))
    sizes = []
    screen = CappedBackend.screen

    def measuring(self, tile):
        found = screen(self, tile)
        sizes.append(len(found))
        return found

    monkeypatch.setattr(CappedBackend, "screen", measuring)
    interrupted(ge.scan, 0.7, **options, out="r")
    record = ge.scan(**options | LONG, out="r").run
    assert record["pairs_resumed"] and record["pairs_tested"] == whole["pairs_tested"]
    assert tables("r") == tables("whole") and 0 < max(sizes) <= 300


def test_a_dry_run_that_would_stream_creates_no_file(monkeypatch):
    usual = ge.scan(**SCAN, min_distance=5, dry_run=True, out="r").run
    planned(monkeypatch, streams=True, hit_bytes=7000)
    monkeypatch.setattr(os, "mkdir", lambda *_: pytest.fail("A folder was made."))
    before = sorted(Path().rglob("*"))
    record = ge.scan(**SCAN, min_distance=5, dry_run=True, workers=2, out="r").run
    assert sorted(Path().rglob("*")) == before
    assert record["expected"]["hits"] == pytest.approx(usual["expected"]["hits"], rel=0.4)
    assert all(record[key] == usual[key] for key in ("pairs_total", "pairs_too_close"))


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's full device")
def test_a_full_disk_under_the_messages_does_not_stop_the_run():
    command = [*PROGRAM, "scan", "--bfile", "d", "--out", "r"]
    with Path("/dev/full").open("w") as full:
        assert subprocess.run(command, stdout=full, stderr=full).returncode == 0
    assert json.loads(files()[".run.json"])["pairs_tested"]


@pytest.mark.slow
def test_a_full_disk_under_the_log_is_one_line():
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    command = [*PROGRAM, "genes", "--bfile", "d", "--genes", "sets", "--quiet", "--out", "r"]
    done = subprocess.run(command, preexec_fn=no_room, capture_output=True, text=True)
    assert done.returncode == 1 and not files()
    assert done.stderr.startswith("Error: Cannot write to r.log") and done.stderr.count("\n") == 1


@pytest.mark.parametrize("command", RUNS)
def test_gxe_and_genes_resume_and_merge_to_the_same_bytes(command):
    function = getattr(ge, command)
    options = RUNS[command]
    whole = function(**options, out="whole").run
    interrupted(function, 0.6, **options, out="r")
    sorted(Path("r.checkpoint").glob("piece-*"))[1].write_bytes(b"torn")
    with pytest.raises(InputError, match="Cannot resume"):
        function(**options | LONG, maf=0.3, out="r")
    record = function(**options | LONG | {"threads": 2}, out="r").run
    assert record["variants_resumed" if command == "gxe" else "pairs_resumed"]
    assert tables("r") == tables("whole") and files().keys() == files("whole").keys()
    for count in (3, 13):
        parts = [f"part{count}/{k}" for k in range(1, count + 1)]
        for k, out in enumerate(parts, 1):
            function(**options, shard=f"{k}/{count}", out=out)
        cli("merge", *parts[::-1], "--out", "merged")
        assert tables("merged") == tables("whole")
    merged = json.loads(files("merged")[".run.json"])
    assert all(merged[key] == whole[key] for key in ("command", "status", "warnings"))
    assert "missing: 1 of 13" in cli("merge", *parts[1:], "--out", "bad", status=2).stderr
    for prefix in ("merged", "part3/2"):
        assert "What was found" in ge.report(prefix).page.read_text()


def test_checkpoints_of_two_commands_share_a_prefix_and_none_is_thrown_away(monkeypatch):
    interrupted(ge.scan, 0.8, **SCAN, out="r")
    interrupted(ge.gxe, 0.5, **RUNS["gxe"], out="r")
    monkeypatch.setattr(checkpoints, "EXPENDABLE_SECONDS", -1)
    assert "r.earlier.gxe.checkpoint" in " ".join(ge.gxe(**RUNS["gxe"], out="r").run["warnings"])
    assert ge.scan(**SCAN | LONG, out="r").run["pairs_resumed"]


def test_an_interruption_during_a_finaliser_still_stops_the_run(capsys):
    with pytest.raises(typer.Exit) as stopped, session(quiet=True):
        weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
        for _ in range(500):
            time.sleep(0.01)
    assert stopped.value.exit_code == 130 and "Traceback" not in capsys.readouterr().err
