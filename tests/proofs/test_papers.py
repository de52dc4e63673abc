"""The theorems of the queueing literature, and claims that are known not to follow."""

import numpy as np
import pytest

import mdpkit as mk
from tests.proofs import papers

both_ranges = pytest.mark.parametrize("limit", [None, 15])


def kept(proof):
    frame = proof.to_frame()
    return set(frame.inequality[frame.status == "proved"])


@both_ranges
@pytest.mark.parametrize("patience", [0, 0.2])
def test_admission_has_a_threshold(limit, patience):
    proof = mk.Proof(papers.admission(limit, patience=patience), event="arrival")
    assert kept(proof) == {"increasing in jobs", "convex in jobs"}
    assert proof.threshold(1, along="jobs", side="below").status == "proved"
    assert proof.threshold(0, along="jobs", side="above")
    assert proof.threshold(1, along="jobs", side="above").status == "open"
    assert ("The rates have no bound" in repr(proof)) == (limit is None and patience > 0)


def test_rewards_mirror_costs():
    proof = mk.Proof(papers.admission(sense="max"))
    assert kept(proof) == {"decreasing in jobs", "concave in jobs"}
    assert "below" in proof.threshold(1, along="jobs").claim


def test_the_speed_rises_with_the_queue():
    proof = mk.Proof(papers.speed([0, 1.2, 0.5, 0.8]), event="service")
    assert kept(proof) == {"increasing in jobs", "convex in jobs"}
    assert proof.monotone_policy(along="jobs", direction="increasing")
    assert not proof.monotone_policy(along="jobs", direction="decreasing")
    assert proof.threshold(lambda s, a: a.speed > 0.6, along="jobs", side="above")
    assert not proof.threshold(0.8, along="jobs")


@both_ranges
def test_rationing_has_a_base_stock_and_levels(limit):
    shop = papers.rationing(limit)
    assert kept(mk.Proof(shop)) == {"convex in stock"}
    assert mk.Proof(shop, event="make stock").threshold(1, along="stock", side="below")
    assert mk.Proof(shop, event="class 3").threshold(1, along="stock", side="above")


def test_routing_has_a_monotone_switching_curve():
    proof = mk.Proof(papers.routing(), event="arrival")
    assert all([proof.increasing("x"), proof.supermodular("y", "x"), proof.superconvex("x", "y")])
    assert proof.switching_curve("y", along="x", across="y", side="above", direction="increasing")
    assert not proof.switching_curve("y", along="x", across="y", direction="decreasing")
    assert not proof.submodular("x", "y")


def test_routing_needs_superconvexity():
    queues = papers.routing()
    queues.flow("crowding", lambda s: s.x * s.y)  # convex and supermodular, but not superconvex
    proof = mk.Proof(queues)
    assert proof.superconvex("x", "y").term == "crowding"
    assert proof.convex("x").term == "arrival"


@both_ranges
def test_each_base_stock_rises_with_the_other_stock(limit):
    proof = mk.Proof(papers.assembly(limit), event="make x")
    assert all([proof.convex("x"), proof.submodular("x", "y"), proof.subconvex("x", "y"), proof.subconvex("y", "x")])
    assert proof.switching_curve(1, along="x", across="y", side="below", direction="increasing")
    assert not proof.switching_curve(1, along="x", across="y", side="below", direction="decreasing")


def test_the_scarcest_component_need_not_be_named(tmp_path):
    """Asking which stock is the smaller would cut a finite range into its single states."""

    def regions(limit):
        shop = mk.EventModel({"stock": mk.Vector(range(limit), 2)}, sense="min")
        shop.event(
            "demand",
            rate=1,
            choose={"serve": [0, 1]},
            allow=lambda s, a: a.serve <= s.stock.min(axis=1),
            to=lambda s, a: {"stock": s.stock - a.serve[:, None]},
            amount=lambda s, a: 9 * (1 - a.serve),
        )
        proof = mk.Proof(shop)
        assert proof.submodular("stock[0]", "stock[1]")
        proof.save(tmp_path / "proof.json")
        return (tmp_path / "proof.json").read_text().count('"cases"')

    assert regions(40) == regions(10)


@both_ranges
def test_pairs_break_convexity_at_the_arrival_in_the_empty_queue(limit):
    proof = mk.Proof(papers.admission(limit, batch=2))
    finding = proof.convex("jobs")
    assert kept(proof) == {"increasing in jobs"}
    assert (finding.status, finding.term, finding.state) == ("open", "arrival", {"jobs": 0})
    values = np.array([value for _, value in finding.values])
    changes = np.minimum(10, values[2:] - values[:-2])
    assert np.diff(values).min() >= 0
    assert np.diff(values, 2)[0] == pytest.approx(0)
    assert np.diff(values, 2).min() >= -1e-12
    assert np.diff(changes, 2)[0] < -1e-6


@both_ranges
def test_a_square_root_breaks_convexity(limit):
    proof = mk.Proof(papers.admission(limit, holding=lambda s: np.sqrt(s.jobs)))
    assert kept(proof) == {"increasing in jobs"}
    assert proof.convex("jobs").term == "holding"
    assert "G(2) = 1.41421" in proof.convex("jobs").reason


def test_backlog_on_both_sides_of_zero():
    shop = mk.EventModel({"stock": mk.Unbounded()}, sense="min")
    shop.event("demand", rate=0.9, draw={"size": {1: 0.7, 3: 0.3}}, to=lambda s, a, w: {"stock": s.stock - w.size})
    papers.make(shop, "stock", 1, None)
    shop.flow("holding", lambda s: np.maximum(s.stock, 0) + 9 * np.maximum(-s.stock, 0))
    proof = mk.Proof(shop)
    assert kept(proof) == {"convex in stock"}
    assert proof.threshold(1, along="stock", side="below")


def test_a_loss_system_admits_below_a_level():
    pool = mk.EventModel({"busy": range(11)})
    pool.event(
        "call",
        rate=3,
        choose={"admit": [False, True]},
        when=lambda s, a: a.admit & (s.busy < 10),
        to=lambda s: {"busy": s.busy + 1},
        amount=7,
    )
    pool.event("end", rate=lambda s: s.busy, to=lambda s: {"busy": s.busy - 1})
    proof = mk.Proof(pool, event="call")
    assert proof.concave("busy")
    assert proof.threshold(True, along="busy", side="below")


def test_an_ordinary_action_with_its_own_flow():
    queue = mk.EventModel({"jobs": mk.Unbounded(low=0)}, {"gear": range(3)}, "min")
    queue.event("arrival", rate=1, to=lambda s: {"jobs": s.jobs + 1})
    queue.event("service", rate=lambda s, a: np.array([0.7, 1.1, 1.6])[a.gear], **papers.leave("jobs"))
    queue.flow("energy", lambda s, a: np.array([0, 2, 7])[a.gear])
    queue.flow("holding", lambda s: 0.1 * s.jobs)
    proof = mk.Proof(queue)
    assert proof.monotone_policy(along="jobs", direction="increasing")
    assert list(proof.to_frame().columns[2:]) == ["energy + service", "holding", "arrival"]


def test_events_that_share_an_action_are_one_term():
    """One server for two classes: alone, each service could be chosen freely."""

    def server(costs):
        shop = mk.EventModel({"queue": mk.Vector(mk.Unbounded(low=0), 2)}, {"serve": [0, 1]}, "min")
        for k, step in enumerate(np.eye(2, dtype=int)):
            shop.event(f"arrival {k}", rate=0.4, to=lambda s, step=step: {"queue": s.queue + step})
            shop.event(
                f"service {k}",
                rate=1,
                when=lambda s, a, k=k: (a.serve == k) & (s.queue[:, k] > 0),
                to=lambda s, step=step: {"queue": s.queue - step},
            )
        shop.flow("holding", lambda s: s.queue @ costs)
        return mk.Proof(shop)

    first = server([2, 1])
    assert first.takes(0, where=lambda s: s.queue[:, 0] > 0)
    assert not first.takes(0)
    assert not first.takes(1, where=lambda s: s.queue[:, 0] < 0)
    assert not server([1, 2]).takes(0, where=lambda s: s.queue[:, 0] > 0)


def test_a_labelled_mode_changes_the_arrival_rate():
    queue = mk.EventModel({"jobs": mk.Unbounded(low=0), "day": ["calm", "busy"]}, sense="min")
    queue.event(
        "arrival",
        rate=lambda s: np.where(s.day == "busy", 2, 0.5),
        choose={"admit": [0, 1]},
        to=lambda s, a: {"jobs": s.jobs + a.admit},
        amount=lambda s, a: 9 * (1 - a.admit),
    )
    queue.event("service", rate=lambda s: np.minimum(s.jobs, 3), to=lambda s: {"jobs": s.jobs - 1})
    queue.event("change", rate=0.1, to=lambda s: {"day": np.where(s.day == "busy", "calm", "busy")})
    queue.flow("holding", lambda s: s.jobs)
    proof = mk.Proof(queue)
    assert proof.threshold(1, along="jobs", side="below")
    assert not proof.decreasing("day")


def test_the_shorter_of_two_endless_queues():
    queues = mk.EventModel({"x": mk.Unbounded(low=0), "y": mk.Unbounded(low=0)}, sense="min")
    queues.event("arrival", rate=1, to=lambda s: {"x": s.x + (s.x <= s.y), "y": s.y + (s.x > s.y)})
    queues.flow("longest", lambda s: np.maximum(s.x, s.y))
    proof = mk.Proof(queues)
    assert proof.increasing("x")
    assert not proof.supermodular("x", "y")


def test_a_jump_to_a_fixed_state():
    machine = mk.EventModel({"wear": mk.Unbounded(low=0)}, sense="min")
    machine.event("wears", rate=1, to=lambda s: {"wear": s.wear + 1})
    machine.event(
        "visit",
        rate=2,
        choose={"renew": [0, 1]},
        to=lambda s, a: {"wear": s.wear * (1 - a.renew)},
        amount=lambda s, a: 30 * a.renew,
    )
    machine.flow("running", lambda s: np.log1p(s.wear))
    assert mk.Proof(machine).threshold(1, along="wear", side="above")


def lost_sales():
    shop = mk.EventModel({"stock": mk.Unbounded(low=0)}, sense="min")
    papers.make(shop, "stock", 1, None)
    shop.event("sale", rate=0.9, **papers.leave("stock"))
    shop.event("loss", rate=0.9, when=lambda s: s.stock == 0, amount=20)
    shop.flow("holding", lambda s: s.stock)
    return shop


def test_lost_sales_need_a_bound_and_a_joint_term():
    bound = [lambda v, s: v() - v(stock=s.stock + 1) <= 20]
    assert not mk.Proof(lost_sales(), also=bound).convex("stock")
    assert not mk.Proof(lost_sales(), together=["sale", "loss"]).convex("stock")
    proof = mk.Proof(lost_sales(), also=bound, together=["sale", "loss"])
    assert proof.threshold(1, along="stock", side="below")
    assert "'sale + loss'" in proof.convex("stock").reason
    assert proof.inequality(bound[0])
    assert proof.inequality(lambda v, s: v(stock=s.stock + 2) - v() >= -40)
    assert not proof.inequality(lambda v, s: v() - v(stock=s.stock + 1) <= 19.999)
    assert "all 0" in proof.inequality(lambda v, s: v(stock=s.stock + 1) - v() >= 1).reason


def test_discrete_time_must_keep_an_inequality_in_one_step():
    def walk(time, to):
        model = mk.EventModel({"x": range(2)}, sense="min", time=time)
        model.event("move", to=to, **{"rate" if time == "continuous" else "probability": 0.9})
        model.flow("cost", lambda s: s.x)
        return mk.Proof(model)

    assert walk("continuous", lambda s: {"x": 1 - s.x}).increasing("x")
    assert not walk("discrete", lambda s: {"x": 1 - s.x}).increasing("x")
    assert "as they are given" in walk("discrete", {"x": 1}).increasing("x").reason
