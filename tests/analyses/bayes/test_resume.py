"""Checkpoints, and fits that do not converge."""

import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from gpu_epistasis import InputError
from gpu_epistasis.analyses.bayes import checkpoint, tuning
from gpu_epistasis.analyses.bayes.fit import bayes_fit
from gpu_epistasis.analyses.bayes.predict import bayes_predict
from tests.analyses.bayes.studies import EPISTASIS, make_study
from tests.support import PROGRAM, cli, write_fileset


@pytest.fixture(autouse=True)
def save_every_sweep(monkeypatch):
    monkeypatch.setattr(checkpoint, "TIME_SHARE", 1.0)


def results(out):
    with np.load(f"{out}.model.npz") as model:
        arrays = [model[name].tobytes() for name in model]
    return [Path(f"{out}.{name}.tsv").read_bytes() for name in ("effects", "fitted")] + arrays


def interrupt(stage, done, **options):
    def progress(report):
        if report.stage == stage and report.done >= done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bayes_fit(progress=progress, **options)


@pytest.mark.parametrize("options", [{"model": "dominance"}, {"adaptive_gamma": True, **EPISTASIS}])
def test_a_fit_stopped_within_a_sweep_resumes_from_the_last(study, tmp_path, options):
    options = {"bfile": study.prefix, **options}
    out = tmp_path / "out"
    stages = []
    bayes_fit(out=tmp_path / "whole", resume=True, **options)
    interrupt("Sweep 3", 1, out=out, **options)
    assert [path.name for path in tmp_path.glob("out*")] == ["out.checkpoint.npz"]
    bayes_fit(out=out, resume=True, threads=3, progress=lambda p: stages.append(p.stage), **options)
    assert next(stage for stage in stages if stage.startswith("Sweep")) == "Sweep 3"
    assert results(out) == results(tmp_path / "whole")
    assert not list(tmp_path.glob("*checkpoint*"))


def test_a_killed_process_resumes(tmp_path):
    prefix = make_study(tmp_path / "study", variants=200, samples=400).prefix
    out = tmp_path / "out"
    arguments = ["bayes", "fit", "--bfile", prefix, "--model", "epistasis", "--out"]
    with subprocess.Popen([*PROGRAM, *arguments, out], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not Path(f"{out}.checkpoint.npz").exists():
            time.sleep(0.001)
        process.kill()
    assert "Resuming the fit after sweep" in cli(*arguments, out, "--resume").stderr
    cli(*arguments, tmp_path / "whole")
    assert results(out) == results(tmp_path / "whole")


def test_tuning_resumes_without_repeating_finished_folds(study, tmp_path, monkeypatch):
    options = {"bfile": study.prefix, "tune": True, "folds": 2}
    whole = bayes_fit(out=tmp_path / "whole", **options)
    interrupt("Tuning --gamma", 10, out=tmp_path / "out", **options)
    scored = []
    score = tuning.Tuner._score
    monkeypatch.setattr(tuning.Tuner, "_score", lambda *a: scored.append(a[-1]) or score(*a))
    resumed = bayes_fit(out=tmp_path / "out", resume=True, **options)
    assert len(scored) == 14 - 9
    assert resumed.run["tuning"] == whole.run["tuning"]
    assert results(tmp_path / "out") == results(tmp_path / "whole")


def test_failure_to_converge_is_reported_everywhere_and_can_be_mended(study, tmp_path):
    out = tmp_path / "out"
    arguments = ["bayes", "fit", "--bfile", study.prefix, "--model", "epistasis", "--out"]
    shown = cli(*arguments, out, "--max-sweeps", 2)
    assert "Warning: The fit did not converge" in shown.stderr
    assert "(the fit did not converge)" in shown.stdout
    assert '"converged": false' in Path(f"{out}.run.json").read_text()
    prediction = bayes_predict(model_file=f"{out}.model.npz", bfile=study.prefix)
    assert prediction.run["warnings"] == ["The fit of this model did not converge."]
    assert "Sweep 2:" not in cli(*arguments, out, "--resume").stderr
    cli(*arguments, tmp_path / "whole")
    assert results(out) == results(tmp_path / "whole")


def test_changed_inputs_are_named_and_the_checkpoint_kept(study, tmp_path):
    out = tmp_path / "out"
    bayes_fit(bfile=study.prefix, out=out, max_sweeps=1)
    saved = Path(f"{out}.checkpoint.npz").read_bytes()
    other_trait = write_fileset(tmp_path / "trait", study.calls, study.trait[::-1])
    other_calls = write_fileset(tmp_path / "calls", study.calls[::-1], study.trait)
    for changes, named in (
        ({"gamma": 0.1}, "--gamma"),
        ({"model": "dominance"}, "the kinds of effect"),
        ({"bfile": other_trait}, "the trait"),
        ({"bfile": other_calls}, "the analysed genotypes"),
    ):
        with pytest.raises(InputError, match=rf"have changed: {named}\."):
            bayes_fit(**{"bfile": study.prefix, "out": out, "resume": True} | changes)
    assert Path(f"{out}.checkpoint.npz").read_bytes() == saved


@pytest.mark.parametrize("damage", [lambda b: b[:-50], lambda b: b[:2500] + b"xxxx" + b[2504:]])
def test_a_damaged_checkpoint_is_not_used(study, tmp_path, damage):
    out = tmp_path / "out"
    path = tmp_path / "out.checkpoint.npz"
    bayes_fit(bfile=study.prefix, out=out, max_sweeps=1)
    path.write_bytes(damage(path.read_bytes()))
    assert "is damaged" in bayes_fit(bfile=study.prefix, out=out, resume=True).run["warnings"][0]
    bayes_fit(bfile=study.prefix, out=tmp_path / "whole")
    assert results(out) == results(tmp_path / "whole")


def test_much_work_is_never_overwritten_without_resume(study, tmp_path, monkeypatch):
    options = {"bfile": study.prefix, "out": tmp_path / "out", "max_sweeps": 1}
    bayes_fit(**options)
    assert "will replace" in bayes_fit(**options).run["warnings"][0]
    monkeypatch.setattr("gpu_epistasis.analyses.checkpoints.EXPENDABLE_SECONDS", -1)
    path = tmp_path / "out.checkpoint.npz"
    saved = path.read_bytes()
    # That fit ended, so it may be repeated.
    assert "out.checkpoint.npz.earlier" in bayes_fit(**options).run["warnings"][0]
    assert (tmp_path / "out.checkpoint.npz.earlier").read_bytes() == saved
    # Without its results, the checkpoint is that of a fit that was killed.
    (tmp_path / "out.model.npz").unlink()
    saved = path.read_bytes()
    with pytest.raises(InputError, match="Pass --resume"):
        bayes_fit(**options)
    assert path.read_bytes() == saved
