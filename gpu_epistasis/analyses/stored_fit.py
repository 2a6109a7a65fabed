"""Where a mixed model's variance components wait for the other shards, or for a resume."""

from collections.abc import Callable
from pathlib import Path

from gpu_epistasis.analyses.run import Run
from gpu_epistasis.results.records.base import CohortRecord


class StoredFit:
    """Shards in one folder share a file, which stays. A whole scan's goes with its checkpoint."""

    def __init__(self, prefix: Path, is_shared: bool):
        self._prefix = prefix
        self._is_shared = is_shared
        self._own: list[Path] = []

    def path(self, key: str) -> Path:
        if self._is_shared:
            return self._prefix.parent / f"mixed-model-{key}.json"
        self._own.append(Path(f"{self._prefix}.mixed-model-{key}.json"))
        return self._own[-1]

    def keep(self) -> None:
        """The file is written as soon as the model is fitted."""

    def remove(self) -> None:
        for path in self._own:
            path.unlink(missing_ok=True)


def fit_store(run: Run[CohortRecord], is_shard: bool) -> Callable[[str], Path] | None:
    """The file for a model's key; None for a run that writes nothing."""
    if run.prefix is None:
        return None
    stored = StoredFit(Path(run.prefix), is_shared=is_shard)
    run.checkpoints.append(stored)
    return stored.path
