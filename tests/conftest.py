import pytest

from mdpkit.linalg import blocks, pairs


@pytest.fixture(params=["scipy", "compiled"])
def either_path(request, monkeypatch):
    """Send models of a few thousand states down the paths of large ones too."""
    if request.param == "compiled":
        monkeypatch.setattr(pairs, "COMPILE_ABOVE_ENTRIES", 0)
        monkeypatch.setattr(blocks, "LARGE_BLOCK", 2000)
        monkeypatch.setattr(blocks, "STAGE_ENTRIES", 5000)
