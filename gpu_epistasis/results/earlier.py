"""Recognises the files that an earlier run of the same kind left under a prefix."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpu_epistasis.results.records.file import SUFFIX

_FILESET = (".bed", ".bim", ".fam", ".truth.tsv")
_PAGE = ".report.html"
# A report's figures are written just after its page.
_SECONDS_TO_DRAW = 600


def _kind(command: object, options: Mapping[str, Any]) -> object:
    """A merge stands for the run that its shards are of, but a retest is no new scan."""
    if command == "merge":
        return "scan"
    return f"{command} --from" if options.get("from") else command


def earlier_run(prefix: str, command: str, options: Mapping[str, Any]) -> list[str]:
    """The suffixes that the prefix's run.json lists, if it is of the same kind of run."""
    with suppress(OSError, ValueError, RecursionError, LookupError, TypeError, AttributeError):
        record = json.loads(Path(prefix + SUFFIX).read_bytes())
        is_same = _kind(record["command"], record["options"]) == _kind(command, options)
        if record["program"] == "gpu-epistasis" and is_same:
            # The files may have been renamed together.
            (own,) = (name for name in record["outputs"] if name.endswith(SUFFIX))
            stem = own.removesuffix(SUFFIX)
            suffixes = [name[len(stem) :] for name in record["outputs"] if name.startswith(stem)]
            return [suffix for suffix in suffixes if suffix.startswith(".") and "/" not in suffix]
    return []


def earlier_simulation(prefix: str) -> list[str]:
    has_truth = _start(prefix + ".truth.tsv").startswith(b"SNP1\tSNP2\tMODEL\t")
    return list(_FILESET) if has_truth and _start(prefix + ".fam").startswith(b"id1 id1 ") else []


def earlier_report(prefix: str, suffixes: Iterable[str]) -> list[str]:
    """Those of the suffixes that are an earlier report's page, or the figures written with it."""
    if b"</h1><p>gpu-epistasis " not in _start(prefix + _PAGE):
        return []
    written = Path(prefix + _PAGE).stat().st_mtime
    present = [suffix for suffix in suffixes if Path(prefix + suffix).exists()]
    return [
        s for s in present if abs(Path(prefix + s).stat().st_mtime - written) < _SECONDS_TO_DRAW
    ]


def _start(path: str) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(2**14)
    except OSError:
        return b""
