import matplotlib
import matplotlib.pyplot as plt
import pytest

from mdpkit.linalg import blocks, kernels
from mdpkit.linalg.kernels import Kernel
from mdpkit.linalg.operators import pairs

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def kernels_by_size_alone(request, monkeypatch):
    """Which path a small model takes must not depend on the tests that ran before."""
    if "warm_kernels" not in request.fixturenames:
        monkeypatch.setattr(Kernel, "pays", lambda *_: False)


@pytest.fixture
def warm_kernels(monkeypatch):
    """Small models use the kernels, as they do late in a sweep."""
    monkeypatch.setattr(kernels, "COMPILING_STEPS", -1)


@pytest.fixture(params=["scipy", "compiled"])
def either_path(request, monkeypatch):
    """Send models of a few thousand states down the paths of large ones too."""
    if request.param == "compiled":
        monkeypatch.setattr(pairs, "COMPILE_ABOVE_ENTRIES", 0)
        monkeypatch.setattr(blocks, "LARGE_BLOCK", 2000)
        monkeypatch.setattr(blocks, "STAGE_ENTRIES", 5000)


@pytest.fixture
def saved(tmp_path):
    def save(data, name="t.csv"):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return tmp_path / name

    return save
