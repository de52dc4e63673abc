"""Limits, against the linear program over occupation measures."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve

import mdpkit as mk
from benchmarks import workloads
from mdpkit import gallery


def power_budget():
    queue = mk.EventModel({"jobs": range(51)}, {"speed": [0.7, 1.05, 1.6]}, "min")
    queue.event("arrival", rate=1.0, when=lambda s: s.jobs < 50, to=lambda s: {"jobs": s.jobs + 1})
    queue.event("service", rate=lambda s, a: a.speed, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1})
    queue.flow("waiting", lambda s: s.jobs)
    queue.measure("power", lambda s, a: a.speed**3)
    return queue.build()


def program(generators, rewards, costs, levels, decay=0.0):
    """Maximize over occupation measures; under a discount, from state 0."""
    actions, states, _ = generators.shape
    balance = np.hstack([decay * np.eye(states) - each.T for each in generators])
    rows, right = (
        (balance, np.eye(states)[0])
        if decay
        else (np.vstack([balance, np.ones(states * actions)]), np.eye(states + 1)[-1])
    )
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    return linprog(-rewards.T.ravel(), [cost.T.ravel() for cost in costs], levels, rows, right, options=options)


def earned(generators, chances, amounts, decay, continuous):
    """Work out a randomized policy on the chain of states and the actions drawn in them."""
    actions, states, _ = generators.shape
    jumps = generators.transpose(1, 0, 2) + (0 if continuous else np.eye(states)[:, None, :])
    jumps = np.maximum(jumps, 0).reshape(-1, states)
    moves = (jumps[:, :, None] * chances).reshape(states * actions, -1)
    generator, first = moves - np.diag(moves.sum(axis=1)), np.pad(chances[0], (0, (states - 1) * actions))
    if decay:
        system = decay * np.eye(len(first)) - generator * (1 if continuous else 1 - decay)
        return amounts.reshape(len(amounts), -1) @ np.linalg.solve(system.T, first)
    shares = np.linalg.lstsq(np.vstack([generator.T, np.ones(len(first))]), np.eye(len(first) + 1)[-1])[0]
    return amounts.reshape(len(amounts), -1) @ shares


@pytest.mark.parametrize("batch", range(12))
def test_limits_against_the_linear_program(batch):
    binding = 0
    for seed in range(25 * batch, 25 * batch + 25):
        generator = np.random.default_rng(seed)
        states, actions, count = generator.integers(2, 9), generator.integers(2, 5), 1 + seed % 3
        continuous, decay, sign = seed % 2 == 0, 0.1 * (seed % 4 > 1), (1, -1)[seed % 5 == 0]
        weights = generator.random((actions, states, states)) * (generator.random((actions, states, states)) < 0.4)
        weights += 0.1 * np.roll(np.eye(states), 1, axis=1)
        weights = weights * (1 - np.eye(states)) if continuous else weights / weights.sum(axis=2, keepdims=True)
        generators = weights - weights.sum(axis=2)[:, :, None] * np.eye(states)
        amounts = generator.normal(size=(1 + count, states, actions)).round(1 + 9 * (seed % 7 > 0))
        sides = generator.choice([1, -1], count)
        levels = earned(generators, generator.dirichlet(np.ones(actions), states), amounts, decay, continuous)[1:]
        levels = levels - sides * 0.4 * generator.random() / (decay or 1)
        scaled = generators * (1 if continuous else 1 - decay)
        truth = program(scaled, sign * amounts[0], sides[:, None, None] * amounts[1:], sides * levels, decay)
        names = [f"m{number}" for number in range(count)]
        kind, sense = mk.CTMDP if continuous else mk.MDP, "max" if sign > 0 else "min"
        model = kind.from_arrays(
            list(weights), amounts[0], None, sense, measures=dict(zip(names, amounts[1:], strict=True))
        )
        criterion = (mk.Discounted(rate=decay) if continuous else mk.Discounted(1 - decay)) if decay else mk.Average()
        limits = {
            option: {name: level for name, level, each in zip(names, levels, sides, strict=True) if each == side}
            for option, side in (("at_most", 1), ("at_least", -1))
        }
        if truth.status == 2:
            with pytest.raises(mk.LimitError, match="no policy keeps"):
                mk.solve(model, criterion, **limits, start=0)
            continue
        solution = mk.solve(model, criterion, **limits, start=0)
        value, figures = (
            solution.values[0] if decay else solution.gain,
            earned(generators, solution.probabilities, amounts, decay, continuous),
        )
        assert abs(value + sign * truth.fun) <= solution.error_bound + 1e-9, seed
        assert solution.error_bound < 1e-7 and figures[0] == pytest.approx(value, abs=1e-8), seed
        assert (sides * (figures[1:] - levels)).max() <= 1e-8, seed
        assert [solution.attained[name] for name in names] == pytest.approx(figures[1:], abs=1e-9)
        assert [solution.prices[name] for name in names] == pytest.approx(
            -sign * sides * truth.ineqlin.marginals, abs=1e-6
        ), seed
        assert np.count_nonzero(solution.probabilities) <= states + count, seed
        if (simple := solution.deterministic) is not None:
            figures = earned(generators, simple.probabilities, amounts, decay, continuous)
            assert (sides * (figures[1:] - levels)).max() <= 1e-8 and sign * (figures[0] - value) <= 1e-8
        assert simple is not None or count > 1
        binding += any(solution.prices.values())
    assert binding > 8


def test_the_power_budget(tmp_path):
    model = power_budget()
    solution = mk.solve(model, at_most={"power": 2.0})
    assert solution.gain == pytest.approx(2.2305990007, abs=1e-9)
    assert np.count_nonzero(solution.probabilities) == 52 and "with chance" in repr(solution)
    step = (mk.solve(model, at_most={"power": 2.001}).gain - solution.gain) / 0.001
    assert solution.prices["power"] == pytest.approx(step, rel=1e-5)
    other = mk.solve(model.uniformize(7), at_most={"power": 2.0})
    assert other.probabilities[:20] == pytest.approx(solution.probabilities[:20], abs=1e-7)
    mk.write(solution, tmp_path / "s.mdpkit")
    for copy in (mk.read(tmp_path / "s.mdpkit"), pickle.loads(pickle.dumps(solution))):
        assert repr(copy) == repr(solution) and copy.steady_state().measures == pytest.approx({"power": 2})
        assert copy.deterministic.steady_state().mean("power") < 2 < solution.gain < copy.deterministic.gain
    mk.write(model, tmp_path / "m.csv")
    assert mk.solve(mk.read(tmp_path / "m.csv"), at_most={"power": 2}).gain == pytest.approx(solution.gain)
    assert "did not pass" not in mk.report(solution) and mk.cross_check(solution).status == "skipped"
    for study in (mk.Structure, lambda found: mk.sensitivity(found, "waiting")):
        with pytest.raises(mk.ModelError, match="its policy is randomized"):
            study(solution)


def test_limits_that_cannot_be_met_or_read():
    model = power_budget()
    with pytest.raises(mk.LimitError, match=r"the least that can be attained is 0.343") as caught:
        mk.solve(model, at_most={"power": 0.3})
    assert caught.value.attainable == pytest.approx({"power": 0.343})
    with pytest.raises(mk.LimitError, match="attained together"):
        mk.solve(model, at_most={"power": 1, "waiting": 2})
    assert mk.solve(model, at_most={"power": 0.7**3}).attained["power"] == pytest.approx(0.343)
    for options, message in (
        ({"at_most": {"powr": 1}}, "did you mean 'power'"),
        ({"at_most": 2}, "must name what it limits"),
        ({"at_most": {"power": 2}, "criterion": mk.Total()}, "limits are for Average"),
        ({"at_most": {"power": 2}, "criterion": mk.Discounted(rate=1)}, "pass start="),
    ):
        with pytest.raises(mk.ModelError, match=message):
            mk.solve(model, **options)


def test_an_optimum_that_mixes_closed_classes():
    stay, swap = np.eye(2), np.eye(2)[::-1]
    model = mk.MDP.from_arrays([stay, swap], [[0, -9], [1, -9]], measures={"noise": [0, 1]})
    with pytest.raises(mk.LimitError, match="separate closed classes") as caught:
        mk.solve(model, at_most={"noise": 0.3})
    assert (caught.value.optimum, caught.value.result.gain) == pytest.approx((0.3, 0))


def test_a_start_that_chooses_its_closed_class():
    left, right = [[0, 1, 0], [0, 1, 0], [0, 0, 1]], [[0, 0, 1], [0, 1, 0], [0, 0, 1]]
    model = mk.MDP.from_arrays([left, right], [0, 0, 1], measures={"noise": [0, 0, 1]})
    solution = mk.solve(model, at_most={"noise": 0.3}, start=0)
    assert solution.probabilities[0] == pytest.approx([0.7, 0.3]) and solution.steady_state().gain == pytest.approx(0.3)
    with pytest.raises(mk.ModelError, match="pass start="):
        mk.solve(model, at_most={"noise": 0.3})


def test_many_ties_still_leave_one_random_choice():
    ring = np.roll(np.eye(40), 1, axis=1)
    model = mk.MDP.from_arrays([ring, ring], np.tile([0, 1], (40, 1)), measures={"use": np.tile([0, 1], (40, 1))})
    solution = mk.solve(model, at_most={"use": 0.33})
    assert solution.gain == pytest.approx(0.33) and np.count_nonzero(solution.probabilities) == 41


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Discounted(0.9)], ids=repr)
def test_limits_on_steps_agree_with_their_matrices(criterion):
    model = gallery.lost_sales()
    lost = np.where(model.allowed, model.rescaled({"holding": 0}).rewards, 0)
    plain = mk.MDP.from_arrays(model.transitions, model.rewards, sense="min", measures={"lost_sales": lost})
    limit = {"lost_sales": 1.0 if criterion == mk.Average() else 45.0}
    ours, theirs = (
        mk.solve(model, criterion, at_most=limit, start=(0, 0)),
        mk.solve(plain, criterion, at_most=limit, start=0),
    )
    assert ours.prices == pytest.approx(theirs.prices, rel=1e-4) and ours.prices["lost_sales"] < 0
    assert (
        ours.gain - theirs.gain if criterion == mk.Average() else ours.values[0] - theirs.values[0]
    ) == pytest.approx(0, abs=1e-6)
    assert ours.attained == pytest.approx(limit)
    assert ours.steady_state().gain in mk.simulate(ours, 20_000, seed=2, confidence=0.999).gain


def test_a_limit_on_the_rate_of_a_switch_under_a_discount():
    model, criterion = gallery.machine_replacement(), mk.Discounted(rate=0.05)
    with pytest.warns(UserWarning, match="is taken as the rate"):
        solution = mk.solve(model, criterion, at_most={"replacement": 0.5}, start=0)
    same = mk.solve(model, criterion, at_most={"part: replacement": 50}, start=0)
    assert same.value(0) == pytest.approx(solution.value(0)) and solution.prices["replacement"] < 0
    assert mk.evaluate(model.rescaled({"running": 0}), solution, criterion).value(0) == pytest.approx(50)


@pytest.mark.parametrize("side", ["at_most", "at_least"])
def test_the_trade_off_curve(side):
    generator = np.random.default_rng(3)
    weights, amounts = generator.dirichlet(np.ones(6), (3, 6)), generator.normal(size=(2, 6, 3))
    model, sign = mk.MDP.from_arrays(weights, amounts[0], measures={"m": amounts[1]}), 1 if side == "at_most" else -1
    curve = mk.trade_off(model, "m", side=side)
    for level in np.linspace(curve.levels[0] - 0.1, curve.levels[-1] + 0.1, 25):
        truth = program(weights - np.eye(6), amounts[0], [sign * amounts[1]], [sign * level])
        assert curve.value(level) == pytest.approx(-truth.fun if truth.success else np.nan, nan_ok=True, abs=1e-8)
    assert [mk.evaluate(model, policy).gain for policy in curve.policies] == pytest.approx(curve.values)
    assert len(curve.plot().lines) == 3 and len(curve.to_frame()) == len(curve.levels) > 3


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Discounted(0.9)])
def test_the_deterministic_policy_is_mostly_the_best_of_all(criterion):
    hits, policies = 0, np.array(list(itertools.product(range(3), repeat=6)))
    for seed in range(15):
        generator, states = np.random.default_rng(seed), np.arange(6)
        moves, (rewards, use) = generator.dirichlet(np.full(6, 0.5), (3, 6)), generator.random((2, 6, 3))
        chains, factor = moves[policies, states], getattr(criterion, "factor", None)
        times = (np.linalg.inv(np.eye(6) - factor * chains) if factor else np.linalg.matrix_power(chains, 4096))[:, 0]
        earned, used = ((times * each[states, policies]).sum(axis=1) for each in (rewards, use))
        level = (used.min() + used[earned.argmax()]) / 2
        model = mk.MDP.from_arrays(moves, rewards, measures={"use": use})
        found = mk.solve(model, criterion, at_most={"use": level}, start=0).deterministic.policy
        own = np.flatnonzero((policies == found).all(axis=1))[0]
        assert used[own] <= level * (1 + 1e-8)
        hits += earned[own] == earned[used <= level].max()
    assert hits >= 13


def test_a_sweep_reports_from_the_start_of_the_limits_and_takes_chains():
    model = mk.MDP.from_arrays([np.eye(2)] * 2, [[0, 1], [0, 5]], measures={"use": [[0, 1]] * 2})
    solution = mk.solve(model, mk.Discounted(0.5), at_most={"use": 1}, start=1)
    assert mk.sweep(lambda k: solution, {"k": [1]})["value"][0] == pytest.approx(5)
    assert mk.sweep(lambda k: mk.MarkovChain([[1.0]], rewards=[k]), {"k": [3]})["gain"][0] == pytest.approx(3)


@pytest.mark.parametrize("discount", [None, 0.999])
def test_a_limit_on_a_model_large_enough_to_iterate(discount):
    """A direct solve gives the policy's figures, and no policy does better at its price."""
    transitions, rewards = workloads.tandem(119, 2)
    jobs = np.add.outer(np.arange(120), np.arange(120)).ravel() + 0 * rewards.T
    model = mk.MDP.from_arrays(transitions, rewards, measures={"jobs": jobs.T})
    criterion, level = (mk.Discounted(discount), 5000) if discount else (mk.Average(), 6)
    solution = mk.solve(model, criterion, at_most={"jobs": level}, start=0)
    chances, price, first = solution.probabilities, solution.prices["jobs"], 1.0 * (jobs[0] == 0)
    moves = sum(sp.diags_array(chance) @ each for chance, each in zip(chances.T, transitions, strict=True))
    balance = sp.csc_array(sp.eye_array(len(first)) - (discount or 1) * moves.T)
    times = spsolve(balance + sp.diags_array(first * (not discount)), first)
    times /= 1 if discount else times.sum()
    priced = mk.solve(mk.MDP.from_arrays(transitions, rewards - price * jobs.T), criterion)
    assert price > 0 and times @ jobs[0] == pytest.approx(level, rel=1e-8)
    assert times @ (chances * rewards).sum(axis=1) == pytest.approx(
        (priced.values[0] if discount else priced.gain) + price * level, rel=1e-7
    )
