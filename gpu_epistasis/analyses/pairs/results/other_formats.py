"""The pairs files that the same scan wrote earlier in another --format, which are not stale."""

import json
from contextlib import suppress
from pathlib import Path

from gpu_epistasis.errors import InputError
from gpu_epistasis.results.earlier import earlier_run
from gpu_epistasis.results.records.file import SUFFIX, read_record
from gpu_epistasis.results.records.scan import ScanRecord


def same_pairs(prefix: str, record: ScanRecord) -> list[str]:
    """Their suffixes."""
    with suppress(InputError):
        suffixes = earlier_run(prefix, record.command, record.options.as_dict())
        if suffixes and _scan_of(read_record(prefix + SUFFIX, ScanRecord)) == _scan_of(record):
            tables = [suffix for suffix in suffixes if suffix.startswith((".pairs.", ".epi."))]
            return [suffix for suffix in tables if Path(prefix + suffix).is_file()]
    return []


def _scan_of(record: ScanRecord) -> str:
    content = record.as_dict()
    facts = [content.get(name) for name in ("format_version", "version", "identity", "inputs")]
    return json.dumps([*facts, content["options"] | {"format": None}], sort_keys=True)
