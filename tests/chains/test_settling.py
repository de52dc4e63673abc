"""A distribution that has settled is not carried any further, step by step."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import linalg

import mdpkit as mk
from mdpkit.chains import transient


@pytest.fixture
def looks(monkeypatch):
    """Keep small chains from squaring, and note each look at a distribution."""
    monkeypatch.setattr(transient, "SQUARING_STATES", 0)
    made = []
    settled = transient._settled
    monkeypatch.setattr(transient, "_settled", lambda *given: made.append(given) or settled(*given))
    return made


def leaking_rates(seed, leak):
    """Six states mix quickly, and leak into state 6 and into the pair of states 7 and 8."""
    rates = np.zeros((9, 9))
    rates[:6, :8] = np.random.default_rng(seed).random((6, 8)) * ([1] * 6 + [leak] * 2)
    rates[7, 8] = rates[8, 7] = 1
    np.fill_diagonal(rates, 0)
    return rates


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("leak", [1e-4, 1e-12])
def test_a_passage_time_with_a_steady_hazard(seed, leak, looks):
    rates = leaking_rates(seed, leak)
    passage = mk.MarkovChain.from_rates(rates).passage_time(6, 0)
    times = [3, 40, 2e4]
    generator = rates - np.diag(rates.sum(axis=1))
    expected = [linalg.expm(time * generator)[0, 6] for time in times]
    assert passage.cdf(times) == pytest.approx(expected, rel=1e-9, abs=0) and len(looks) < 20


@pytest.mark.parametrize("leak", [0, 1e-5, 1])
def test_steps_into_absorbing_states(leak, looks):
    matrix = leaking_rates(0, leak)[:8, :8] + np.diag([0] * 6 + [1, 1])
    matrix /= matrix.sum(axis=1, keepdims=True)
    expected = np.linalg.matrix_power(matrix, 100_000)[0]
    assert mk.MarkovChain(matrix).transient(100_000, 0) == pytest.approx(expected, rel=1e-9, abs=1e-50)
    assert len(looks) < 20


def test_the_tail_of_a_queue_keeps_its_digits(looks):
    rates = sp.diags_array([np.full(29, 0.1), np.ones(29)], offsets=[1, -1])
    expected = 0.9 * 0.1 ** np.arange(30)
    assert mk.MarkovChain.from_rates(rates).transient(1e6, 0) == pytest.approx(expected, rel=1e-12, abs=0)
    assert len(looks) < 20


def test_a_slow_drift_is_not_taken_for_rest(looks):
    rates = np.array([[0, 1, 0, 0], [1, 0, 1e-18, 0], [0, 0, 0, 1], [0, 0, 1, 0]])
    drifted = mk.MarkovChain.from_rates(rates).transient(5000, 0)[2:].sum()
    assert drifted == pytest.approx(1e-18 * (2500 - 0.25), rel=1e-10, abs=0)


def test_a_cycle_never_settles(looks):
    assert mk.MarkovChain(np.eye(3)[[1, 2, 0]]).transient(1000, 0).tolist() == [0, 1, 0]
