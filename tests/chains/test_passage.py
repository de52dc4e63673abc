import numpy as np
import pytest
from scipy import stats

import mdpkit as mk
from mdpkit import gallery


def test_stages_in_series_take_an_erlang_time():
    passage = mk.MarkovChain.from_rates(np.diag([2.0] * 5, 1)).passage_time(5, 0)
    truth, times = stats.gamma(5, scale=0.5), np.array([[-1, 0], [1e-3, 2], [9, np.inf]])
    assert passage.cdf(times) == pytest.approx(truth.cdf(times), rel=1e-10, abs=0)
    assert [passage.quantile(level) for level in (0, 1e-9, 0.5, 0.999)] == pytest.approx(
        truth.ppf([0, 1e-9, 0.5, 0.999])
    )
    assert (passage.mean, passage.probability) == (pytest.approx(2.5), 1) and "2.5 units of time" in repr(passage)
    assert passage.plot().lines[0].get_ydata()[-1] == pytest.approx(0.99)


def test_a_target_that_may_be_missed():
    chain = mk.MarkovChain([[0.5, 0.25, 0.25], [1, 0, 0], [0, 0, 1]])
    passage = chain.passage_time(1, 0)
    assert chain.hitting_probabilities(1).tolist() == [0.5, 1, 0] and passage.mean == np.inf
    assert passage.cdf([0, 1, 2.7, 1e6]).tolist() == [0, 0.25, 0.375, 0.5]
    assert [passage.quantile(level) for level in (0.25, 0.3, 0.375, 0.5)] == [1, 2, 2, np.inf]
    assert chain.passage_time(1, [0, 0.4, 0.6]).cdf(0) == 0.4


def test_passage_through_steps():
    chain = mk.solve(gallery.lost_sales()).chain
    plain = mk.MarkovChain(chain.matrix, states=chain.states)
    ours, theirs = (each.passage_time(lambda s: s.stock[:, 0] > 12, (0, 0)) for each in (chain, plain))
    assert ours.cdf(range(9)) == pytest.approx(theirs.cdf(range(9))) and ours.quantile(0.9) == theirs.quantile(0.9)


def test_an_arrival_at_a_closed_network_sees_it_with_one_job_fewer():
    found = mk.solve(gallery.closed_network(jobs=5)).steady_state().seen_by("round")
    fewer = mk.solve(gallery.closed_network(jobs=4)).steady_state()
    assert found.distribution[found.distribution > 0] == pytest.approx(fewer.distribution)
    assert found.mean("queue[0]") == pytest.approx(1 + fewer.mean("queue[0]")) and found.parts == {}
    with pytest.raises(mk.ModelError, match="did you mean 'round'"):
        fewer.seen_by("rounds")


def test_a_switch_sees_the_state_before_it_and_an_event_the_state_after(tmp_path):
    shop = mk.EventModel({"x": range(4)}, {"refill": [0, 1]}, start=3)
    shop.switch("refill", when=lambda s, a: a.refill == 1, to={"x": 3})
    shop.event("first", rate=1, when=lambda s: s.x == 3, to={"x": 2})
    shop.event("sale", rate=1, when=lambda s: (s.x > 0) & (s.x < 3), to=lambda s: {"x": s.x - 1})
    solution = mk.evaluate(shop.build(), lambda s: 1 * (s.x == 0))
    assert [solution.steady_state().seen_by(name).mean("x") for name in ("refill", "first")] == [0, 3]
    mk.write(solution.chain, tmp_path / "chain.mdpkit")
    with pytest.raises(mk.ModelError, match="whether 'refill' is a switch"):
        mk.read(tmp_path / "chain.mdpkit").steady_state().seen_by("refill")
