"""The rule that every command's checkpoints follow.

A checkpoint names what its results depend on, and is resumed only if all of that is unchanged.
Without --resume it is replaced only if it holds little work.
"""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpu_epistasis.errors import InputError
from gpu_epistasis.units import duration

EXPENDABLE_SECONDS = 60


def digest(*parts: Any) -> dict[str, str]:
    """A fact that stands for some bytes or arrays."""
    hasher = hashlib.sha256()
    for part in parts:
        hasher.update(part if isinstance(part, bytes) else np.ascontiguousarray(part).tobytes())
    return {"sha256": hasher.hexdigest()}


def require_expendable(path: Path, seconds: float, work: str) -> None:
    """Stop a fresh run that would throw much work away."""
    if seconds > EXPENDABLE_SECONDS:
        raise InputError(
            f"{path} holds {duration(seconds)} of an unfinished {work}. Pass --resume to carry "
            "on, or delete it to start afresh."
        )


def require_unchanged(path: Path, before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    if changes := differences(before, now):
        raise InputError(
            f"Cannot resume from {path}, as these have changed: {', '.join(changes)}. "
            f"Restore {'; '.join(changes.values())}, or delete it to start afresh."
        )


def differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> dict[str, str]:
    """The facts that changed. Each maps to its name with, for an option, its two values."""
    changes = {}
    for name in dict.fromkeys([*before, *now]):
        old = before.get(name)
        new = now.get(name)
        if old == new or _shown(old) == _shown(new):
            continue
        changes[name] = name
        if name.startswith("--") and not isinstance(new or old, list | dict):
            changes[name] = f"{name} ({_shown(old)}, now {_shown(new)})"
    return changes


def _shown(value: Any) -> str:
    return "unset" if value is None else str(value)
