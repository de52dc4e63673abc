import inspect
import pickle
import warnings

import numpy as np
import pytest
from scipy.stats import poisson

import mdpkit as mk
from mdpkit import gallery
from mdpkit.analysis.simulation import simulate
from mdpkit.gallery.building import unbuilt


def actions(solution):
    return [solution.action(state) for state in solution.model.states]


@pytest.mark.parametrize("name", [name for name in gallery.MODELS if name != "seats"])
def test_defaults_leave_room_and_agree_with_simulation(name):
    build = gallery.MODELS[name]
    assert all(item.kind == item.KEYWORD_ONLY for item in inspect.signature(build).parameters.values())
    solution = mk.solve(build())
    with warnings.catch_warnings():
        warnings.simplefilter("error", mk.TruncationWarning)
        assert solution.steady_state().gain == pytest.approx(solution.gain, rel=1e-7)
    assert solution.gain in simulate(solution, seed=1, confidence=0.999).gain


def test_the_table_lists_every_model():
    assert {*gallery.MODELS, "MODELS"} == set(gallery.__all__)


@pytest.mark.parametrize("name", gallery.MODELS)
def test_each_model_has_a_description_and_says_what_it_returns(name):
    build = gallery.MODELS[name]
    description = unbuilt(build)()
    assert isinstance(description, mk.EventModel)
    assert repr(description.build()) == repr(build())
    assert inspect.signature(build).return_annotation is type(build())
    assert pickle.loads(pickle.dumps(build)) is build


def test_a_description_takes_the_models_keywords():
    assert len(unbuilt(gallery.admission_control)(buffer=4).build().states) == 5


@pytest.mark.parametrize(("load", "reward"), [(0.9, 20), (0.5, 7.3), (1.4, 30)])
def test_admission_control_has_naors_threshold(load, reward):
    def profit(limit):
        shares = load ** np.arange(limit + 1) * (1 - load) / (1 - load ** (limit + 1))
        return load * reward * (1 - shares[-1]) - shares @ np.arange(limit + 1)

    best = max(range(31), key=profit)
    solution = mk.solve(gallery.admission_control(arrival_rate=load, reward=reward))
    assert solution.gain == pytest.approx(profit(best), rel=1e-8)
    assert actions(solution).index("reject") == best


@pytest.mark.parametrize("buffer", [50, 1000])
def test_service_rate_control_has_the_published_gain(buffer):
    solution = mk.solve(gallery.service_rate_control(buffer=buffer))
    assert solution.gain == pytest.approx(19.4247, abs=5e-5)
    assert actions(solution)[:12] == [1] * 3 + [2] * 6 + [3] * 3


def test_equal_parallel_queues_join_the_shorter():
    solution = mk.solve(gallery.parallel_queues(service_rates=(1, 1)))
    assert all(solution.action((x, y)) == 1 + (x > y) for x in range(15) for y in range(15) if x != y)
    # Between one shared queue (M/M/2) and routing by coin (two M/M/1).
    assert 4 / 3 < solution.gain < 2


def test_parallel_queues_without_waiting_room_are_erlangs_loss_system():
    solution = mk.solve(gallery.parallel_queues(arrival_rate=3, service_rates=(1, 1), buffer=1))
    assert solution.gain == pytest.approx(3 * (1 - 4.5 / (1 + 3 + 4.5)))


@pytest.mark.parametrize(("costs", "first"), [((1, 1.5), 0), ((1, 3), 1)])
def test_scheduling_follows_the_c_mu_rule(costs, first):
    arrivals, services, second = np.array([0.4, 0.3]), np.array([2.0, 1.0]), 1 - first
    loads = arrivals / services
    urgent = loads[first] / (1 - loads[first])
    # The work present is the same in any order of service.
    work = (loads / services).sum() / (1 - loads.sum())
    other = (work - urgent / services[first]) * services[second]
    solution = mk.solve(gallery.priority_scheduling(holding_costs=costs, buffer=40))
    assert solution.gain == pytest.approx(costs[first] * urgent + costs[second] * other, rel=1e-7)
    assert {solution.action((x, y)) for x in range(1, 15) for y in range(1, 15)} == {first + 1}


@pytest.mark.parametrize("stations", [1, 2, 3])
def test_tandem_at_one_speed_is_a_jackson_network(stations):
    solution = mk.solve(gallery.tandem_queues(stations=stations, buffer=13, speeds={5: 2}))
    assert solution.gain == pytest.approx(0.1 * sum(range(stations + 1)) / 4 + 2 * stations, rel=1e-6)


def test_tandem_has_the_gain_computed_from_plain_arrays():
    assert mk.solve(gallery.tandem_queues(buffer=199)).gain == pytest.approx(10.291962517, abs=2e-7)


@pytest.mark.parametrize(("mean", "low", "high"), [(10, 6, 40), (21, 15, 65)])
def test_inventory_is_the_best_s_s_policy_by_renewal_theory(mean, low, high):
    sizes = np.arange(200)
    chance, visits = poisson.pmf(sizes, mean), np.zeros(100)
    for gap in range(100):
        visits[gap] = ((gap == 0) + chance[gap:0:-1] @ visits[:gap]) / (1 - chance[0])
    period = np.array([chance @ np.maximum(level - sizes, 9 * (sizes - level)) for level in range(81)])
    costs = {
        (s, top): (64 + visits[: top - s] @ period[top:s:-1]) / visits[: top - s].sum()
        for top in range(81)
        for s in range(top)
    }
    assert min(costs, key=costs.get) == (low, high)
    solution = mk.solve(gallery.inventory(mean_demand=mean, capacity=80))
    assert solution.gain == pytest.approx(costs[low, high], rel=1e-8)
    assert actions(solution) == [(high - stock) * (stock <= low) for stock in range(-20, 81)]


@pytest.mark.parametrize("interest", [0.3, 2.4])
def test_cash_management_has_miller_and_orrs_band(interest):
    target = round((3 * 50 * 8 / (4 * interest)) ** (1 / 3))
    solution = mk.solve(gallery.cash_management(interest=interest))
    assert solution.gain == pytest.approx(50 * 8 / (2 * target**2) + interest * 4 * target / 3, rel=1e-8)
    assert actions(solution)[: 3 * target + 1] == [target] + [0] * (3 * target - 1) + [-2 * target]


def test_cash_without_transfers_is_a_single_queue():
    solution = mk.solve(gallery.cash_management(receipt_rate=2, shortfall_cost=3, commission=1e4))
    assert solution.gain == pytest.approx(0.3 * 1 + 3 * 4 * 0.5, rel=1e-7)


@pytest.mark.parametrize("price", [3, 100, 5000])
def test_machine_replacement_by_renewal_reward(price):
    costs = {limit: price * 0.5 / limit + 2 * (limit - 1) / 2 for limit in range(1, 16)}
    solution = mk.solve(gallery.machine_replacement(replacement_cost=price))
    assert solution.gain == pytest.approx(min(costs.values()), rel=1e-8)
    assert actions(solution).index("replace") == min(costs, key=costs.get)


def test_forest_has_the_published_values():
    np.testing.assert_allclose(mk.solve(gallery.forest(), mk.Discounted(0.9)).values, [26.244, 29.484, 33.484])
    assert mk.solve(gallery.forest()).gain == pytest.approx(3.24)
    assert mk.solve(gallery.forest(ages=10)).gain == pytest.approx(1.549681956)


def test_forest_has_the_arrays_of_pymdptoolbox():
    from mdptoolbox import example

    transitions, rewards = example.forest(6, 5, 3, 0.2)
    model = gallery.forest(ages=6, wildlife_reward=5, timber_reward=3, fire_probability=0.2)
    np.testing.assert_allclose([matrix.toarray() for matrix in model.transitions], transitions)
    np.testing.assert_allclose(model.rewards, rewards)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("admission_control", {"buffer": 3}),
        ("service_rate_control", {"buffer": 5}),
        ("parallel_queues", {"buffer": 3}),
        ("priority_scheduling", {"buffer": 3}),
        ("inventory", {"capacity": 25}),
        ("cash_management", {"ceiling": 12}),
    ],
)
def test_a_tight_cut_off_is_noticed(name, options):
    with pytest.warns(mk.TruncationWarning):
        mk.solve(gallery.MODELS[name](**options)).steady_state()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("admission_control", {"buffer": 2.5}, "buffer must be a whole number"),
        ("admission_control", {"arrival_rate": -1}, "must not be negative"),
        ("parallel_queues", {"service_rates": (1, 2, 3)}, "service_rates must be two numbers"),
        ("tandem_queues", {"speeds": [1, 2]}, "each speed's cost"),
        ("tandem_queues", {"stations": 12}, "beyond any machine.s memory"),
        ("inventory", {"mean_demand": -1}, "mean_demand"),
        ("inventory", {"capacity": None, "holding_cost": 0}, "holding_cost must be a positive"),
        ("inventory", {"backlog_limit": -1}, "backlog_limit must be a whole number"),
        ("stock_rationing", {"demand_rates": (1, 2)}, "must be equally long, not 2 and 5"),
        ("loss_system", {"arrival_rates": 3}, "arrival_rates must be one or more numbers"),
        ("stream_routing", {"arrival_rates": ()}, "arrival_rates must be one or more numbers"),
        ("priority_scheduling", {"abandonment_rates": (-1, 0)}, "must not be negative"),
        ("forest", {"ages": 1}, "from 2 up"),
    ],
)
def test_bad_parameters(name, options, message):
    with pytest.raises(mk.ModelError, match=message):
        gallery.MODELS[name](**options)
