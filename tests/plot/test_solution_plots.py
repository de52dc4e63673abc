import io
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp

import mdpkit as mk
from mdpkit import gallery, rental
from mdpkit.analysis import simulate

ODD = ["$x$", "$\\frac$", "<b>", "_low", "a\\$b"]


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def shown(ax):
    """Give the text that a reader of the saved figure sees."""
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(image := io.BytesIO(), format="svg")
    return [node.text for node in ElementTree.fromstring(image.getvalue()).iter("{http://www.w3.org/2000/svg}text")]


def drawn_action(ax, point):
    names = [name for name, patch in zip(labels(ax), ax.patches, strict=True) if patch.get_path().contains_point(point)]
    return names[0] if len(names) == 1 else names


def still(states, rewards, **options):
    """Evaluate the best policy of a model in which nothing moves, so any size is solved at once."""
    model = mk.MDP.from_arrays([sp.eye_array(len(rewards))] * rewards.shape[1], rewards, states=states, **options)
    return mk.solve(model, mk.Discounted(0))


@pytest.fixture(scope="module")
def fleet():
    return mk.solve(rental.build_model(rental.EXAMPLE.replace(batch_size=5)))


def test_a_policy_along_one_variable_on_given_axes():
    _, ax = plt.subplots()
    assert mk.solve(gallery.service_rate_control()).plot(ax) is ax
    assert ax.lines[0].get_ydata()[:10].tolist() == [1] * 3 + [2] * 6 + [3]
    assert (ax.get_xlabel(), ax.get_ylabel(), len(plt.get_fignums())) == ("jobs", "speed", 1)


@pytest.mark.parametrize("axes", [{}, {"x": "stock", "y": "rented"}, {"x": "rented", "y": "expanded"}])
def test_every_state_of_a_ragged_space_shows_its_action(fleet, axes):
    ax = fleet.plot(**axes)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (axes.get("x", "stock"), axes.get("y", "expanded"))
    for row in fleet.to_frame().to_dict("records"):
        assert drawn_action(ax, (row[ax.get_xlabel()], row[ax.get_ylabel()])) == row["action"]
    assert drawn_action(ax, (33, 0)) == []
    assert len({patch.get_hatch() for patch in ax.patches}) == 3


def test_further_variables_are_held_fixed_and_named(fleet):
    solution = mk.solve(gallery.tandem_queues(stations=3, buffer=5, speeds={0.7: 0, 1.6: 16}))
    assert solution.plot().get_title("left") == "Best policy, at queue3 = 0"
    ax = solution.plot(at={"queue1": 2}, action="speed3")
    for x, y in np.ndindex(6, 6):
        assert drawn_action(ax, (x, y)) == str(solution.action((2, x, y))[2])
    ax = fleet.plot(kind="values", x="stock", at={"expanded": 1})
    assert ax.lines[0].get_ydata().tolist() == [fleet.value(stock=stock, expanded=1) for stock in range(36)]
    assert fleet.plot(x="stock").get_title("left") == "Best policy, at expanded = 0"


def test_values_over_a_plane():
    solution = mk.solve(gallery.parallel_queues(buffer=8))
    shades = solution.plot(kind="values").collections[0].get_array()
    np.testing.assert_allclose(shades, solution.values.reshape(9, 9).T)


def test_a_finite_horizon_shows_its_periods():
    solution = mk.solve(gallery.forest(ages=5), mk.FiniteHorizon(4))
    ax = solution.plot()
    for period, age in np.ndindex(4, 5):
        assert drawn_action(ax, (age, period)) == ["wait", "cut"][solution.period_policies[period, age]]
    assert solution.plot(kind="values", period=2).lines[0].get_ydata().tolist() == solution.period_values[2].tolist()


def test_convergence():
    solution = mk.solve(gallery.forest(), method="relative_value_iteration")
    ax = solution.plot(kind="convergence", x="seconds")
    assert ax.lines[0].get_xdata().tolist() == [step.seconds for step in solution.history]
    assert ax.get_yscale() == "log"


def test_large_figures_stay_light_and_lose_no_lone_state():
    rewards = np.zeros((250_000, 2))
    rewards[:, 0], rewards[123_456, 1] = 1, 2
    trace = still(None, rewards).plot().lines[0]
    assert len(trace.get_xdata()) < 5000
    assert trace.get_xdata()[trace.get_ydata() == 1].tolist() == [123_456]
    ax = still(dict(zip("xy", np.divmod(np.arange(250_000), 500), strict=True)), rewards).plot()
    assert ax.lines[0].get_xydata().tolist() == [[246, 456]]
    assert sum(len(patch.get_path()) for patch in ax.patches) < 5000


def test_a_ragged_policy_falls_back_to_shades():
    rewards = np.random.default_rng(0).random((62_500, 2))
    ax = still(dict(zip("xy", np.divmod(np.arange(62_500), 250), strict=True)), rewards, actions=["a", "b"]).plot()
    np.testing.assert_array_equal(ax.collections[0].get_array(), rewards.argmax(axis=1).reshape(250, 250).T)
    assert {"a", "b"} <= set(shown(ax))


def test_labels_show_as_typed():
    states = {"$s$": ODD * 2, "<i>": [0] * 5 + [1] * 5}
    text = shown(still(states, np.tile(np.eye(5), (2, 1)), actions={"$a$": ODD}).plot())
    assert [text.count(label) for label in [*ODD, "$s$", "<i>", "$a$"]] == [2] * 5 + [1] * 3
    chain = mk.MarkovChain(np.full((5, 5), 0.2), states=ODD, rewards=dict.fromkeys(ODD, np.ones(5)))
    for ax in chain.steady_state().plot(), chain.steady_state().plot(kind="parts"), simulate(chain, 9, seed=0).plot():
        assert set(ODD) <= set(shown(ax))


def test_labels_of_any_kind():
    states = [None, (1, 2), "a", 3.5, True]
    assert {"None", "(1, 2)", "a", "3.5", "True"} <= set(shown(still(states, np.eye(5)).plot()))
    assert "only" in shown(still(["only"], np.ones((1, 1))).plot(kind="values"))


def test_distributions_and_parts(fleet):
    steady = fleet.steady_state()
    assert [bar.get_height() for bar in steady.plot(x="rented").patches] == pytest.approx(
        list(steady.marginal("rented"))
    )
    joint = steady.plot(x="stock", y="expanded", log=True).collections[0].get_array()
    assert joint[1, 0] == pytest.approx(steady.probability({"stock": 0, "expanded": 1}))
    assert [bar.get_width() for bar in steady.plot(kind="parts").patches] == [*steady.parts.values(), steady.gain]


def test_a_sample_path_marks_its_switches():
    run = simulate(mk.solve(gallery.machine_replacement()), 100, seed=0)
    ax, path = run.plot(), run.path()
    assert ax.lines[0].get_ydata()[:-1].tolist() == path.wear.tolist()
    assert ax.lines[1].get_xydata().tolist() == [[time, 7] for time in path.time[path.event == "replacement"]]
    assert labels(ax) == ["wear", "replacement"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "value"}, "did you mean 'values'"),
        ({"colour": "red"}, "unknown option of the policy plot 'colour'"),
        ({"x": "stok"}, "did you mean 'stock'"),
        ({"x": "stock", "y": "stock"}, "both 'stock'"),
        ({"at": {"expanded": 7}}, "no state matches"),
        ({"at": 3}, "at must give"),
        ({"action": "speed"}, "unknown action variable"),
        ({"period": 1}, "FiniteHorizon"),
        ({"ax": "values"}, "write kind='values'"),
        ({"kind": "convergence", "x": "time"}, "iterations, seconds"),
    ],
)
def test_bad_options_leave_no_figure(fleet, options, message):
    with pytest.raises(mk.ModelError, match=message):
        fleet.plot(**options)
    assert not plt.get_fignums()
