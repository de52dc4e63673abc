import numpy as np
import pytest
import scipy.sparse as sp

import mdpkit as mk
from mdpkit.analysis.simulation import simulate
from mdpkit.cores import core


def shop(time="continuous"):
    """A stock of up to 3 that is refilled at once when empty; a browsing customer pays but changes nothing."""
    weight = "rate" if time == "continuous" else "probability"
    model = mk.EventModel({"stock": range(4)}, ["wait", "refill"], time=time)
    model.switch("delivery", when=lambda s, a: a.action == "refill", to={"stock": 3}, amount=-6)
    model.event("sale", **{weight: 0.5}, when=lambda s: s.stock > 0, to=lambda s: {"stock": s.stock - 1}, amount=4)
    model.event("browse", **{weight: 0.3}, amount=1)
    model.flow("holding", lambda s: -0.1 * s.stock)
    return model.build()


def refill_at(level, model):
    return mk.evaluate(model, lambda s: np.where(s.stock <= level, "refill", "wait"))


def queue(load, size=200):
    up = np.diag(np.full(size - 1, load), 1)
    return mk.MarkovChain.from_rates(up + np.diag(np.ones(size - 1), -1), states={"jobs": range(size)})


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize(("level", "mean", "deliveries"), [(0, 2, 0.5 / 3), (2, 3, 0.5)])
def test_matches_the_closed_form(time, level, mean, deliveries):
    run = simulate(refill_at(level, shop(time)), 60_000, seed=1, confidence=0.999)
    assert 2 + 0.3 - 0.1 * mean - 6 * deliveries in run.gain
    assert run.gain.half_width < 0.06
    assert mean in run.mean("stock")
    assert deliveries in run.rate("delivery")
    assert deliveries in run.rate("refill")
    assert 0.3 in run.rate("browse")
    assert run.probability(0).value == 0
    assert run.gain.value == pytest.approx(sum(part.value for part in run.parts.values()))
    assert not run.to_frame().doubt.any()


def test_intervals_cover_as_often_as_they_claim():
    solution, hits = refill_at(0, shop()), []
    for seed in range(300):
        run = simulate(solution, 4000, seed=seed, confidence=0.9)
        hits.append(
            [
                1.1 in run.gain,
                -1 in run.parts["delivery"],
                2 in run.mean("stock"),
                2 / 3 in run.variance("stock"),
                1 / 3 in run.probability(3),
                0.5 in run.rate("sale"),
            ]
        )
    # Three standard errors of a binomial share, on both sides: intervals that are too wide fail as well.
    np.testing.assert_allclose(np.mean(hits, axis=0), 0.9, atol=3 * (0.9 * 0.1 / 300) ** 0.5)


def test_intervals_cover_for_a_queue_with_memory():
    chain = queue(0.7)
    hits = [0.7 / 0.3 in simulate(chain, 20_000, seed=seed).mean("jobs") for seed in range(80)]
    assert np.mean(hits) >= 0.95 - 3 * (0.95 * 0.05 / 80) ** 0.5


def test_does_not_read_the_matrix_or_the_mean_rewards():
    solution = refill_at(0, shop())
    expected = simulate(solution, 500, seed=3).gain
    core(solution.chain).pairs.matrix.data[:] *= 7
    core(solution.chain).activity.parts["delivery"][:] = 0
    assert simulate(solution, 500, seed=3).gain == expected


def test_the_clock_rate_makes_no_difference():
    runs = [simulate(refill_at(0, model), 300, seed=2) for model in (shop(), shop().uniformize(40))]
    assert runs[0].path().equals(runs[1].path())


def test_the_path_accounts_for_the_gain():
    run = simulate(refill_at(0, shop()), 200, seed=4, start=0, warm_up=0)
    path = run.path()
    assert list(path) == ["time", "event", "stock", "action"]
    assert path.iloc[:2].values.tolist() == [[0, "start", 0, "refill"], [0, "delivery", 3, "refill"]]
    paid = path.event.map({"start": 0, "sale": 4, "browse": 1, "delivery": -6}).sum()
    held = 0.1 * path.stock @ np.diff(path.time, append=200)
    assert run.gain.value == pytest.approx((paid - held) / 200)
    assert run.path(50).equals(simulate(refill_at(0, shop()), 50, seed=4, start=0).path())


@pytest.mark.parametrize("form", ["discrete", "continuous", "uniformized", "chain"])
def test_array_models(form):
    generator = np.random.default_rng(5)
    weights, rewards = generator.dirichlet(np.ones(6), (2, 6)), generator.random((6, 2))
    model = (mk.MDP if form == "discrete" else mk.CTMDP).from_arrays(weights, rewards)
    solution = mk.solve(model.uniformize(9) if form == "uniformized" else model)
    run, exact = (
        simulate(solution.chain if form == "chain" else solution, 40_000, seed=6, confidence=0.999),
        solution.steady_state(),
    )
    assert solution.gain in run.gain
    assert exact.rate(1) in run.rate(1)
    np.testing.assert_allclose(run.marginal("state"), exact.distribution, atol=0.015)
    assert run.quantile("state", 1) == 5


def test_a_switch_into_a_state_without_events():
    model = mk.EventModel({"on": [0, 1]}, ["stay", "start"], start=0)
    model.switch("start", when=lambda s, a: a.action == "start", to={"on": 1}, amount=-5)
    model.flow("output", lambda s: 2 * s.on)
    run = simulate(mk.evaluate(model.build(), {0: "start", 1: "stay"}), seed=0)
    assert 2 in run.gain
    assert run.path().event.tolist().count("start") == 2


def test_says_when_an_interval_cannot_be_trusted():
    assert "too short" in repr(simulate(queue(0.98), 3000, seed=0).mean("jobs"))
    run = simulate(queue(0.5), 5000, seed=0)
    assert run.probability(150).doubt == "seen too rarely"
    assert not run.probability(lambda s: s.jobs >= 0).doubt
    assert not run.mean("jobs").doubt
    fork = mk.MarkovChain([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]])
    assert "closed classes" in simulate(fork, 100, start=0, seed=0).probability(1).doubt
    assert not simulate(fork, 100, start=1, seed=0).probability(1).doubt
    with pytest.raises(mk.ModelError, match="pass start="):
        simulate(fork)


def test_periodic_and_absorbed_chains():
    swap = simulate(mk.MarkovChain([[0, 1], [1, 0]], rewards=[1, 0]), 1000, warm_up=0).gain
    assert (swap.value, swap.doubt) == (pytest.approx(0.5), "")
    assert 1 in simulate(mk.MarkovChain.from_rates([[0, 1], [0, 0]]), start=0, seed=0).probability(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": -1}, "duration must be"),
        ({"duration": np.nan}, "duration must be"),
        ({"duration": 1e15}, "GiB"),
        ({"duration": 10, "warm_up": 10}, "shorter than the duration"),
        ({"warm_up": "a"}, "warm_up must be"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"seed": -1}, "seed must be"),
        ({"start": 999}, "unknown state"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(mk.ModelError, match=message):
        simulate(queue(0.5), **options)


def test_bad_requests():
    with pytest.raises(mk.ModelError, match="needs a policy"):
        simulate(shop())
    with pytest.raises(mk.ModelError, match="did you mean 'sale'"):
        simulate(refill_at(0, shop()), 10).rate("sales")


def test_a_simulation_says_when_it_missed_a_part_of_the_chain():
    noise = np.full((2, 2), 0.5)
    for leaving, returning, prize in ((1e-9, 1e-9, 5), (1e-12, 1e-9, 1e4)):
        regimes = [[1 - leaving, leaving], [returning, 1 - returning]]
        run = mk.simulate(mk.MarkovChain(np.kron(regimes, noise), rewards=[0, 1, prize, prize]), 20_000, seed=1)
        assert "never saw states that hold" in run.gain.doubt


def test_a_run_too_short_to_see_most_states_of_a_well_mixed_chain_is_trusted():
    random, size = np.random.default_rng(0), 20_000
    links = sp.csr_array(
        (np.ones(4 * size), (np.arange(4 * size) // 4, random.integers(size, size=4 * size))), (size, size)
    )
    chain = mk.MarkovChain(links, normalize=True, rewards=random.random(size))
    assert [mk.simulate(chain, 10_000, seed=seed).gain.doubt for seed in range(3)] == [""] * 3


def batch_queue(time):
    """Arrivals are faster when the queue is short, so they do not see the time averages."""
    weight = "rate" if time == "continuous" else "probability"
    model = mk.EventModel({"jobs": range(4)}, {"speed": [0.3, 0.5]}, sense="min", time=time)
    arrive = {weight: lambda s: 0.15 * (3 - s.jobs)}
    model.event("arrival", **arrive, when=lambda s: s.jobs < 3, to=lambda s: {"jobs": s.jobs + 1})
    model.event(
        "service", **{weight: lambda s, a: a.speed}, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1}
    )
    model.event("never", **{weight: 0})
    model.flow("power", lambda s, a: a.speed)
    model.measure("queue", lambda s: s.jobs)
    return model.build()


def stepped_shop():
    model = mk.EventModel({"stock": range(4)}, time="discrete")
    model.step("refill", when=lambda s: s.stock < 2, to={"stock": 3})
    model.step("sale", draw={"d": [0.3, 0.4, 0.3]}, to=lambda s, a, w: {"stock": s.stock - w.d})
    model.measure("sold", lambda s, a, w: w.d)
    return model.build()


@pytest.mark.parametrize(
    ("make", "events"),
    [
        (lambda: mk.solve(batch_queue("continuous")), ["arrival", "service"]),
        (lambda: mk.solve(batch_queue("discrete")), ["arrival", "service"]),
        (lambda: mk.solve(batch_queue("continuous")).chain, ["arrival"]),
        (lambda: mk.solve(batch_queue("continuous"), at_most={"queue": 1.3}), ["arrival", "service"]),
        (lambda: refill_at(1, shop()), ["sale", "delivery", "browse"]),
        (lambda: mk.solve(stepped_shop()), ["refill"]),
    ],
)
def test_measures_and_what_an_event_finds_agree_with_the_steady_state(make, events):
    source = make()
    steady = source.steady_state()
    run = simulate(source, 40_000, seed=2, confidence=0.9999)
    (variable,) = run.states.variables
    for exact, found in [(steady, run), *((steady.seen_by(event), run.seen_by(event)) for event in events)]:
        assert list(found.measures) == list(exact.measures)
        assert all(exact.measures[name] in measure for name, measure in found.measures.items())
        assert exact.mean(variable) in found.mean(variable)
        assert found.mean(variable).half_width < 0.1
        assert exact.probability(1) in found.probability(1)
        assert found.distribution == pytest.approx(exact.distribution, abs=0.03)
        assert found.marginal(variable).to_numpy() == pytest.approx(found.distribution)
        assert f"mean: {variable}" in repr(found)


def test_intervals_over_firings_hold_the_truth_as_often_as_they_claim():
    solution = mk.solve(batch_queue("continuous"))
    exact = solution.steady_state().seen_by("arrival").mean("jobs")
    runs = (simulate(solution, 4000, seed=seed, confidence=0.8) for seed in range(100))
    assert 68 <= sum(exact in run.seen_by("arrival").mean("jobs") for run in runs) <= 92


def test_bad_questions_about_firings():
    run = simulate(mk.solve(batch_queue("continuous")), 100, seed=1)
    for question, message in [
        (lambda: run.seen_by("arival"), "did you mean"),
        (lambda: run.seen_by("never"), "never happens"),
        (lambda: run.seen_by("arrival").rate("service"), "no rates"),
        (lambda: simulate(mk.solve(batch_queue("continuous")), 1e-6, seed=1).seen_by("arrival"), "longer duration"),
    ]:
        with pytest.raises(mk.ModelError, match=message):
            question()
