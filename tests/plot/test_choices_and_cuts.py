"""Figures and reports for choices at events, and for models without a limit."""

import numpy as np
import pytest

import mdpkit as mk
from mdpkit.states.cuts import trusted
from tests.analysis.queues import make_to_stock, rationing, speeds, two_classes
from tests.models.choosing import twins
from tests.plot.test_report import Page


def drawn(ax):
    return ax.lines[0].get_xdata()


def last_trusted(solution):
    return solution.model.states.variables["jobs"][trusted(solution.model.states)].max()


def test_each_event_has_its_figure():
    solution = mk.solve(rationing(3))
    ax = solution.plot(event="class 2")
    assert ax.get_title("left") == "Best policy for class 2"
    assert ax.lines[0].get_ydata().tolist() == [solution.choice("class 2", stock) for stock in range(21)]
    assert solution.plot(kind="values").lines[0].get_ydata() == pytest.approx(solution.values)
    with pytest.raises(mk.ModelError, match="say which with event="):
        solution.plot()
    limited = mk.solve(rationing(3), at_most={"class 2 (serve=0)": 0.1})
    chances = limited.plot(kind="probability", event="class 2").lines[0].get_ydata()
    assert chances == pytest.approx(
        limited.to_frame().eval("p = probability * `class 2.serve`").groupby("stock")["p"].sum().to_numpy()
    )


@pytest.mark.parametrize("as_choice", [False, True])
@pytest.mark.parametrize("arrivals", [0.7, 0.99])
def test_a_policy_is_drawn_as_far_as_it_changes(arrivals, as_choice):
    solution = mk.solve(speeds(arrivals=arrivals, as_choice=as_choice))
    speed = solution.to_frame().iloc[:, 1].to_numpy()
    last_change = np.flatnonzero(np.diff(speed))[-1]
    for kind in ("policy", "values", "probability"):
        places = drawn(solution.plot(kind=kind))
        assert places[0] == 0 and last_change + 3 < places[-1] < 2 * last_change + 10
    assert drawn(solution.plot(window={"jobs": (5, 10**6)}))[[0, -1]].tolist() == [5, last_trusted(solution)]


def test_a_window_without_an_end_on_either_side():
    places = drawn(mk.solve(make_to_stock()).plot())
    assert -10 < places[0] < 5 and 6 < places[-1] < 20
    constant = mk.evaluate(speeds(), lambda s: 1.0)
    assert 12 < drawn(constant.plot())[-1] < 30


def test_a_plane_and_a_line_through_it():
    solution = mk.solve(two_classes())
    ax = solution.plot()
    assert 5 < ax.get_xlim()[1] < 20 and 5 < ax.get_ylim()[1] < 20
    assert len(drawn(solution.plot(x="x", at={"y": 25}))) > 5
    with pytest.raises(mk.ModelError, match="beyond the trusted region"):
        solution.plot(x="x", at={"y": solution.model.states.variables["y"].max()})


@pytest.mark.parametrize("window", [5, {"job": (0, 5)}, {"jobs": 5}, {"jobs": (9, 2)}, {"jobs": (10**5, 10**6)}])
def test_a_bad_window_is_refused(window):
    with pytest.raises(mk.ModelError, match=r"window|numeric state variable"):
        mk.solve(speeds()).plot(window=window)


def test_no_figure_shows_the_cut():
    solution = mk.solve(speeds(as_choice=True))
    steady = solution.steady_state()
    assert drawn(steady.plot(log=True)).max() == last_trusted(solution)
    assert drawn(mk.cross_check(solution, rtol=1e-3).plot()).max() == last_trusted(solution)
    assert {label.get_text() for label in steady.plot(kind="parts").get_yticklabels()} == {"holding", "power", "total"}
    structure = mk.Structure(solution, event="power")
    for verdict in (structure.threshold(1.0, along="jobs"), structure.convex("jobs")):
        ax = verdict.plot()
        assert verdict and drawn(ax).max() < 100
        assert "not checked" not in [line.get_label() for line in ax.lines] + [text.get_text() for text in ax.texts]
    assert drawn(structure.concave("jobs", where=lambda s: s.jobs > 150).plot()).max() > 150


def test_a_report_on_a_cut():
    solution = mk.solve(speeds())
    page = Page(mk.report(solution))
    assert f"to {last_trusted(solution)}: speed = 1." in page.text
    assert page.result_of("Cut") == "estimated" and "on the cut model is at most" in page.text
    assert [page.result_of(name) for name in ("Steady state", "Simulation")] == ["agrees"] * 2
    assert not any(words in page.text for words in ("beyond the", "near the cut", "Warning"))


def test_a_report_on_a_process_that_runs_away():
    solution = mk.solve(speeds(), mk.Discounted(rate=0.1))
    page = Page(mk.report(solution))
    highest = solution.to_frame()["value"].max()
    assert highest < solution.values.max()
    assert f"and {highest:,.0f}" in page.words[1] and "among the trusted states" in page.words[1]
    assert "the process leaves the trusted region" in page.text and "In the long run" not in page.words


def test_a_report_warns_of_a_users_cut():
    with pytest.warns(mk.TruncationWarning):
        page = Page(mk.report(mk.solve(speeds(12, truncated=["jobs"]))))
    assert page.result_of("Cut") == "large" and "a check did not pass (Cut)" in page.text


def test_a_report_tells_each_event():
    solution = mk.solve(rationing(14))
    page = Page(mk.report(solution))
    base = solution.to_frame()["made.on"].sum()
    assert f"made: When stock is from 0 to {base - 1}: on = 1." in page.words
    assert "The choice for class 10 in each state." in page.words and "the choices of 3 more events" in page.text
    assert (page.result_of("Simulation"), page.result_of("pymdptoolbox")) == ("agrees", "skipped")


def test_a_report_on_choices_beside_actions_and_switches():
    model, _ = next(pair for pair in (twins(seed, switches=True) for seed in range(9)) if len(pair[0].actions) > 1)
    page = Page(mk.report(mk.solve(model, mk.Discounted(rate=0.5))))
    assert {"The action to take in each state.", "The choice for e0 in each state."} <= set(page.words)
    assert page.result_of("pymdptoolbox") == "agrees"
