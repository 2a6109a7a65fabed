import pytest

from gpu_epistasis.analyses.pairs.execution import tiling
from gpu_epistasis.analyses.pairs.screening import preview


@pytest.fixture(autouse=True)
def brief_preview(monkeypatch):
    """Emulators are slow, which would make the preview long and the tiles tiny."""
    monkeypatch.setattr(preview, "_MOST_PAIRS", 30)
    monkeypatch.setattr(preview, "_FEWEST_PAIRS", 30)
    monkeypatch.setattr(preview, "_PROBES", 0)
    monkeypatch.setattr(tiling, "_TILE_SECONDS", 1e9)
