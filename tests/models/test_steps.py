import copy
import json
import pickle
import zipfile

import numpy as np
import pytest
from scipy import stats

import mdpkit as mk
from mdpkit import gallery
from mdpkit.cores import core
from mdpkit.linalg.operators import layers, steps
from mdpkit.models.steps import stages
from mdpkit.solvers.operators import steps as stepwise
from tests.models.stepwise import describe


def pair(seed):
    builder, arrays = describe(seed)
    return builder.build(), mk.MDP.from_arrays(*arrays(), axes="ass")


def outcome(solution):
    return core(solution).outcome


@pytest.mark.parametrize("seed", range(60))
def test_steps_give_the_matrices_and_answers_of_plain_loops(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(steps, "COMPILE_ABOVE_WORK", 0)
        monkeypatch.setattr(steps, "CACHED_PAIRS", 10)
        monkeypatch.setattr(stages, "OUTCOMES_AT_ONCE", 30)
    if seed % 5 == 0:
        monkeypatch.setattr(stages, "SLOTS_PER_ENTRY", 0)
    model, plain = pair(seed)
    for criterion in (mk.Average(), mk.Discounted(0.9), mk.Discounted(0.99999), mk.Discounted(0), mk.FiniteHorizon(4)):
        ours, truth = mk.solve(model, criterion), mk.solve(plain, criterion, rtol=1e-11)
        allowed = ours.error_bound + truth.error_bound + 1e-14 * np.abs(outcome(truth)).max()
        assert np.abs(outcome(ours) - outcome(truth)).max() <= allowed
        policy = ours.policy if ours.period_policies is None else ours.period_policies
        earned = mk.evaluate(plain, policy, criterion, rtol=1e-11)
        assert np.abs(outcome(earned) - outcome(truth)).max() <= allowed + earned.error_bound
        assert outcome(mk.evaluate(model, policy, criterion)) == pytest.approx(outcome(earned), rel=1e-7, abs=1e-7)
    assert "pairs" not in vars(core(model))
    assert np.array([each.toarray() for each in model.transitions]) == pytest.approx(
        np.array([each.toarray() for each in plain.transitions])
    )
    assert model.rewards == pytest.approx(plain.rewards)


@pytest.mark.parametrize("seed", range(20))
def test_the_chain_of_a_policy(seed, tmp_path):
    model, plain = pair(seed)
    solution = mk.solve(model, mk.Discounted(0.9))
    mk.write(solution, tmp_path / "solution.mdpkit")
    mk.write(solution.chain, tmp_path / "chain.mdpkit")
    saved, truth = mk.read(tmp_path / "solution.mdpkit"), mk.evaluate(plain, solution.policy, mk.Discounted(0.9))
    assert mk.solve(saved.model, mk.Discounted(0.9)).values.tolist() == solution.values.tolist()
    assert solution.advantages() == pytest.approx(truth.advantages(), abs=1e-7)
    for chain in (saved.chain, mk.read(tmp_path / "chain.mdpkit"), pickle.loads(pickle.dumps(solution.chain))):
        ours, theirs = chain.steady_state((0, 1, 2)), truth.steady_state(5)
        assert ours.distribution == pytest.approx(theirs.distribution, abs=1e-12)
        assert ours.gain == pytest.approx(theirs.gain, abs=1e-10)
        assert chain.hitting_times({"x": 0}) == pytest.approx(truth.chain.hitting_times(range(9)))
        assert chain.transient(3, (0, 1, 2)) == pytest.approx(truth.chain.transient(3, 5))
        assert chain.absorption_probabilities() == pytest.approx(truth.chain.absorption_probabilities())
        assert chain.period() == truth.chain.period()


def test_nothing_but_the_matrix_needs_the_steps_multiplied_out(monkeypatch, tmp_path):
    monkeypatch.setattr(layers.Layers, "product", property(lambda _: pytest.fail("multiplied out")))
    model = gallery.car_rental(capacity=8, most_moved=2)
    for criterion in (mk.Average(), mk.Discounted(0.9), mk.FiniteHorizon(3)):
        solution = mk.solve(model, criterion)
        assert mk.Structure(solution).increasing("cars1")
        assert mk.Structure(solution).monotone_policy(along="cars1", direction="increasing")
        solution.plot(), solution.advantages(), mk.write(solution, tmp_path / "s.mdpkit")
    solution = mk.solve(model, method="policy_iteration")
    steady = solution.steady_state()
    assert list(steady.parts) == ["moving", "rentals"] and steady.gain == pytest.approx(solution.gain)
    run = mk.simulate(solution, 20_000, seed=1, confidence=0.999)
    assert solution.gain in run.gain and steady.mean("cars2") in run.mean("cars2") and run.gain.half_width > 0
    assert run.path(until=3)["time"].tolist() == [0, 1, 2, 3]


def test_the_other_studies_take_steps(tmp_path):
    model = gallery.lost_sales(lead_time=1)
    solution = mk.solve(model)
    assert mk.compare(model).verdict in ("identical", "tied") and mk.cross_check(solution)
    dearer = mk.solve(gallery.lost_sales(lead_time=1, lost_sale_cost=4.05)).gain
    assert mk.solve(copy.deepcopy(model).rescaled({"lost_sales": 4.05 / 4})).gain == pytest.approx(dearer)
    piece = mk.sensitivity(solution, "lost_sales", coefficient=4, between=(3, 5)).piece_at(4.05)
    assert piece.intercept + 4.05 * piece.slope == pytest.approx(dearer)
    mk.write(model, tmp_path / "m.csv")
    assert mk.solve(mk.read(tmp_path / "m.csv")).gain == pytest.approx(solution.gain)
    assert "did not pass" not in mk.report(solution)


def test_a_total_through_steps():
    walk = mk.EventModel({"left": range(30)}, {"risk": [0, 1]}, "min", time="discrete")
    walk.flow("time", lambda s: s.left > 0)
    walk.step("try", draw={"won": lambda s, a: {0: 0.5 + 0.4 * a.risk, 1: 0.5 - 0.4 * a.risk}})
    walk.step("go", to=lambda s, a, w: {"left": np.maximum(s.left - w.won * (1 + 9 * a.risk), 0)})
    values = mk.solve(walk.build(), mk.Total()).values
    assert values == pytest.approx([10 * (left // 10) + min(2 * (left % 10), 10) for left in range(30)])


def test_a_slowly_mixing_model_turns_to_layers():
    queue = mk.EventModel({"jobs": range(300)}, sense="min", time="discrete")
    queue.flow("holding", lambda s: s.jobs)
    queue.step("in", draw={"new": {0: 0.51, 1: 0.49}}, to=lambda s, a, w: {"jobs": s.jobs + w.new})
    queue.step("out", draw={"done": [0.5, 0.5]}, to=lambda s, a, w: {"jobs": np.clip(s.jobs - w.done, 0, 299)})
    solution, shares = mk.solve(queue.build()), (0.49 / 0.51) ** np.arange(300)
    assert solution.gain == pytest.approx(shares @ np.arange(300) / shares.sum(), rel=1e-8)
    assert solution.iterations < 50 and "layers" in solution.reason


def test_a_step_is_stored_over_what_it_reads():
    small, large = (core(gallery.car_rental(capacity=capacity)).steps.stages[1:] for capacity in (10, 20))
    assert [stage.matrix.shape for stage in small] == [(11, 11)] * 4
    assert [stage.matrix.shape for stage in large] == [(21, 21)] * 4


def test_a_read_that_the_trial_missed():
    def move(s):
        return {"x": np.where(s.x == 7, s.y, s.x) if (s.x == 7).any() else s.x}

    builder = mk.EventModel({"x": range(20), "y": range(2)}, time="discrete")
    builder.step("move", to=move)
    assert builder.build().transitions[0].indices[13:17].tolist() == [13, 0, 3, 16]


def test_events_labels_and_derived_variables_with_steps():
    builder = mk.EventModel({"sky": ["dry", "wet"], "level": range(3), "room": lambda s: 2 - s.level}, time="discrete")
    builder.event("clearing", probability=0.5, when=lambda s: s.sky == "wet", to={"sky": "dry"}, amount=2)
    builder.event("clouding", probability=0.25, when=lambda s: s.sky == "dry", to={"sky": "wet"})
    builder.step("rain", when=lambda s: (s.sky == "wet") & (s.room > 0), to=lambda s: {"level": s.level + 1})
    builder.step(
        "drain",
        draw={"gate": {"open": 1.0}},
        to=lambda s, a, w: {"level": s.level * (w.gate != "open")},
        amount=lambda s: s.room,
    )
    steady = mk.solve(builder.build()).steady_state()
    assert (steady.rate("rain"), steady.rate("clearing")) == pytest.approx((1 / 3, 1 / 6))
    assert steady.parts == pytest.approx({"clearing": 1 / 3, "drain": 5 / 3})


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"to": lambda s, a: {"x": s.x + a.up}}, r"under action \(up=1\) in state \(x=4\) it can end in state \(x=5\)"),
        ({"to": {"spare": 1}}, "unknown state variable 'spare'.*keep="),
        ({"to": lambda s, a, w: {"x": w.demand}}, "unknown drawn variable 'demand'"),
        ({"amount": lambda s: 1 / (s.x - 1)}, "amount 'one' of step 'one' where x=1 is inf"),
        ({"to": lambda s: {"x": s.period}}, "a model with periods="),
        ({"draw": stats.poisson(2)}, "must name what is drawn"),
    ],
)
def test_mistakes_in_a_step(step, message):
    builder = mk.EventModel({"x": range(5)}, {"up": [0, 1]}, time="discrete")
    with pytest.raises(mk.ModelError, match=message):
        builder.step("one", **step)
        builder.build()


def test_only_new_kinds_of_model_need_version_2_and_damage_is_noticed(tmp_path):
    path = tmp_path / "m.mdpkit"
    for model, version in ((gallery.inventory(), 1), (gallery.car_rental(capacity=3, most_moved=1), 2)):
        mk.write(model, path)
        with zipfile.ZipFile(path) as file:
            members = {name: file.read(name) for name in file.namelist()}
        assert json.loads(members["mdpkit.json"])["version"] == version
    for name in [name for name in members if name.endswith(("index.npy", "key.npy", "carry.npy", "indices.npy"))]:
        with zipfile.ZipFile(path, "w") as file:
            for other, content in members.items():
                file.writestr(other, content[:-2] + b"\x7f\x7f" if other == name else content)
        with pytest.raises(mk.ModelError, match="out of range"):
            mk.read(path)


@pytest.mark.parametrize("constant", ["WINDOW", "LAYERS_COST"])
def test_slow_value_iteration_gives_way_to_the_layers(constant, monkeypatch):
    walk = mk.EventModel({"x": range(40)}, {"push": [0, 1]}, "min", time="discrete")
    walk.step("drift", draw={"d": {-1: 0.5, 1: 0.5}}, to=lambda s, a, w: {"x": np.clip(s.x + w.d, 0, 39)})
    walk.step("cost", amount=lambda s, a: s.x + a.push)
    usual = mk.solve(walk.build())
    monkeypatch.setattr(stepwise, constant, 10**9)
    patient = mk.solve(walk.build())
    assert usual.gain == pytest.approx(19.5) == patient.gain and 50 * usual.iterations < patient.iterations


def test_a_measure_can_read_the_draws():
    shop = mk.EventModel({"stock": range(4)}, {"level": range(4)}, time="discrete")
    shop.step("order", to=lambda s, a: {"stock": a.level})
    shop.step("sales", draw={"demand": [0.25] * 4}, keep=lambda s, a, w: {"short": np.maximum(w.demand - s.stock, 0)})
    shop.measure("short", lambda s, a, w: w.short)
    found = [mk.evaluate(shop.build(), level).steady_state().measures["short"] for level in range(4)]
    assert found == pytest.approx([1.5, 0.75, 0.25, 0])
    shop.step("slip", to=lambda s, w: {"stock": w.demand})
    with pytest.raises(mk.ModelError, match="lambda s, a, w"):
        shop.build()
