import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mdpkit as mk


def moments(source, *, as_event=False):
    """Give the mean and the mean square of a draw in each of three states."""
    builder = mk.EventModel({"x": range(3)}, time="discrete")
    for power in (1, 2):
        rules = {"draw": {"d": source}, "amount": lambda s, a, w, power=power: 2 * (1.0 * w.d) ** power}
        if as_event:
            builder.event(f"power {power}", probability=0.5, **rules)
        else:
            builder.step(f"power {power}", **rules)
    model = builder.build()
    return [model.rescaled({other: 0}).rewards[:, 0] / (1 if as_event else 2) for other in model.parts[::-1]]


DISTRIBUTIONS = [
    stats.poisson(5),
    stats.poisson(3000),
    stats.poisson(0),
    stats.poisson(2, loc=0.5),
    stats.nbinom(2, 0.1),
    stats.geom(0.01),
    stats.binom(10, 0.3),
    stats.randint(-2, 4),
    stats.skellam(3, 4),
    stats.dlaplace(0.5),
    stats.logser(0.6),
    stats.zipf(9),
    stats.rv_discrete(values=([1, 10, 1000], [0.5, 0.3, 0.2])),
    stats.rv_discrete(values=([1, 10], [0.5, 0.5]))(loc=2),
]


@pytest.mark.parametrize("as_event", [False, True])
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_scipys_distributions_keep_their_moments(distribution, as_event):
    mean, square = moments(distribution, as_event=as_event)
    assert mean == pytest.approx([distribution.mean()] * 3, rel=1e-11)
    assert square == pytest.approx([distribution.var() + distribution.mean() ** 2] * 3, rel=1e-11)


@pytest.mark.parametrize("as_event", [False, True])
@pytest.mark.parametrize(
    ("source", "means"),
    [
        ({1: 0.7, 2: 0.3}, [1.3] * 3),
        (pd.Series({1: 0.7, 2: 0.3}), [1.3] * 3),
        ([0.2, 0.5, 0.3], [1.1] * 3),
        (lambda s: stats.poisson(mu=s.x), [0, 1, 2]),
        (lambda s: stats.binom(s.x, p=0.5, loc=1), [1, 1.5, 2]),
        (lambda s: {4: s.x / 4, 0: 1 - s.x / 4}, [0, 1, 2]),
        ({4: lambda s: s.x / 4, 0: lambda s: 1 - s.x / 4}, [0, 1, 2]),
        (lambda s: np.eye(3)[2 - s.x], [2, 1, 0]),
    ],
)
def test_tables_and_parameters_that_depend_on_the_state(source, means, as_event):
    assert moments(source, as_event=as_event)[0] == pytest.approx(means)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy has only its classic distributions")
def test_scipys_newer_distributions():
    assert moments(lambda s: stats.Binomial(n=s.x + 1, p=0.5))[0] == pytest.approx([0.5, 1, 1.5])
    with pytest.raises(mk.ModelError, match="is continuous"):
        moments(stats.Normal())


def test_only_an_infinite_tail_is_cut_and_its_mass_is_kept():
    def row(distribution):
        builder = mk.EventModel({"x": range(100)}, time="discrete")
        builder.step("draw", draw={"d": distribution}, to=lambda s, a, w: {"x": w.d})
        return builder.build().transitions[0][[0]].data

    last = len(chances := row(stats.poisson(5))) - 1
    assert stats.poisson(5).sf(last) <= 2**-53 < stats.poisson(5).sf(last - 1)
    assert chances[-1] == pytest.approx(stats.poisson(5).sf(last - 1), rel=1e-12, abs=0)
    assert row(stats.binom(10, 1e-3))[-1] == pytest.approx(1e-30, rel=1e-12, abs=0)


@pytest.mark.parametrize("as_event", [False, True])
@pytest.mark.parametrize(
    ("source", "message"),
    [
        (stats.gamma(4), r"is continuous.*np\.diff"),
        (stats.poisson, "lacks its parameters"),
        (stats.zipf(2), "more than 1,000,000 values"),
        (stats.multinomial(3, [0.5, 0.5]), "draw one at a time"),
        (lambda s: stats.poisson(s.x - 1), "x=0.* has parameters that SciPy refuses"),
        (stats.poisson([1, 2, 3, 4, 5]), r"parameters of shape \(5,\)"),
        ({1: 0.7, 2: 0.2}, "sum to 0.9, not 1"),
        (lambda s: {0: s.x, 1: 1 - s.x}, "x=2.* gives 1 the probability -1"),
        (5, "must be one of SciPy's discrete distributions"),
    ],
)
def test_what_cannot_be_drawn(source, message, as_event):
    with pytest.raises(mk.ModelError, match=message):
        moments(source, as_event=as_event)


def test_batch_arrivals_with_a_random_yield():
    queue = mk.EventModel({"jobs": range(150)})
    draw = {"size": stats.poisson(2), "good": lambda s, a, w: stats.binom(w.size, 0.25)}
    queue.event(
        "batch",
        rate=1,
        draw=draw,
        to=lambda s, a, w: {"jobs": np.minimum(s.jobs + w.good, 149)},
        amount=lambda s, a, w: w.size,
    )
    queue.event("service", rate=1, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1})
    solution = mk.solve(queue.build())
    steady = solution.steady_state()
    # The good jobs are Poisson(0.5), and the mean queue is (E[X] + E[X^2]) / (2 (1 - E[X])).
    assert (steady.mean("jobs"), steady.rate("batch"), steady.gain) == pytest.approx((1.25, 1, 2))
    run = mk.simulate(solution, 20_000, seed=3, confidence=0.999)
    assert 2 in run.gain and 1 in run.rate("batch")


@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.parametrize("kind", ["step", "event"])
@pytest.mark.parametrize(
    ("shifted", "mean"),
    [
        (lambda loc: stats.rv_discrete(values=([0, 10], [0.2, 0.8]))(loc=loc), 8),
        (lambda loc: stats.rv_discrete(values=([0.7, 0.1, 3], [0.5, 0.25, 0.25]))(loc), 1.125),
        (lambda loc: stats.poisson(3, loc), 3),
        (lambda loc: stats.binom(n=4, p=0.5, loc=loc), 2),
        (lambda loc: stats.randint(0, 7, loc=loc), 3),
    ],
)
def test_a_distribution_that_is_shifted_by_the_state(shifted, mean, kind, count):
    for scale in (1, 0.1, 0):
        model = mk.EventModel({"x": range(count)}, time="discrete")
        draw = {"d": (lambda s, scale=scale: shifted(scale * s.x)) if scale else shifted(0)}
        options = {"probability": 1} if kind == "event" else {}
        getattr(model, kind)("sale", draw=draw, amount=lambda s, a, w: w.d, **options)
        assert model.build().rewards.ravel() == pytest.approx(mean + scale * np.arange(count), rel=1e-12)


@pytest.mark.parametrize(("loc", "message"), [([0, 1, 2], "shape"), ([0, np.nan], "x=1.*not finite")])
def test_a_bad_shift(loc, message):
    model = mk.EventModel({"x": range(2)}, time="discrete")
    model.event("sale", probability=1, draw={"d": lambda s: stats.poisson(1, loc=loc)})
    with pytest.raises(mk.ModelError, match=message):
        model.build()
