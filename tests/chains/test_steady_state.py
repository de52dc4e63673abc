"""Statistics of the M/M/1 queue, against its closed forms."""

import warnings

import pytest

import mdpkit as mk

LOAD = 0.5


def queue(buffer):
    model = mk.EventModel(
        {"jobs": range(buffer + 1), "busy": lambda s: s.jobs > 0}, {"speed": [2.0]}, truncated=["jobs"]
    )
    model.event("arrival", rate=1, when=lambda s: s.jobs < buffer, to=lambda s: {"jobs": s.jobs + 1}, amount=5)
    model.event("service", rate=lambda s, a: a.speed, when=lambda s: s.busy, to=lambda s: {"jobs": s.jobs - 1})
    model.flow("holding", lambda s: -s.jobs)
    return mk.solve(model.build())


def test_statistics():
    with warnings.catch_warnings(action="error"):
        steady = queue(200).steady_state()
    assert steady.mean("jobs") == steady.mean(lambda s: s.jobs) == pytest.approx(LOAD / (1 - LOAD))
    assert steady.mean(lambda s, a: a.speed * s.busy) == pytest.approx(1)
    assert steady.variance("jobs") == pytest.approx(LOAD / (1 - LOAD) ** 2)
    assert [steady.quantile("jobs", level) for level in (0, 0.5, 0.6, 0.99, 1)] == [0, 0, 1, 6, 200]
    assert steady.probability(lambda s: s.jobs >= 150) == pytest.approx(LOAD**150, rel=1e-12, abs=0)
    assert steady.probability({"busy": True}) == pytest.approx(LOAD)
    assert steady.marginal("busy").to_dict() == pytest.approx({False: 1 - LOAD, True: LOAD})
    assert steady.rate("service") == pytest.approx(1)
    assert steady.parts == pytest.approx({"holding": -1, "arrival": 5})
    assert steady.to_frame().columns.tolist() == ["jobs", "busy", "probability"]
    with pytest.raises(mk.ModelError, match="did you mean 'arrival'"):
        steady.rate("arrivals")


def test_mass_at_the_cut_is_warned_of():
    with pytest.warns(mk.TruncationWarning, match="jobs is at its cut-off of 3 for 0.067 of the time") as caught:
        queue(3).steady_state()
    assert caught[0].filename == __file__
