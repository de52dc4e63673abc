"""How a proof is asked, and how it is written out."""

import numpy as np
import pytest

import mdpkit as mk
from tests.proofs import papers


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: mk.Proof(mk.gallery.admission_control()), "EventModel itself"),
        (lambda: mk.Proof(papers.admission(), event="arival"), "did you mean 'arrival'"),
        (lambda: mk.Proof(papers.admission(), together=["holding", "sevice"]), "did you mean 'service'"),
        (lambda: mk.Proof(papers.admission()).convex("job"), "did you mean 'jobs'"),
        (lambda: mk.Proof(papers.admission()).supermodular("jobs", "jobs"), "twice"),
        (lambda: mk.Proof(papers.admission()).threshold(2, along="jobs"), "unknown option"),
        (lambda: mk.Proof(papers.admission()).threshold(1, along="jobs", side="up"), "side must be"),
        (lambda: mk.Proof(papers.admission(), event="service").threshold(1, along="jobs"), "no choice"),
        (lambda: mk.Proof(papers.rationing()).threshold(1, along="stock"), "whose choice"),
        (lambda: mk.Proof(papers.admission(holding=lambda s: s.job)), "flow 'holding': unknown state variable"),
        (lambda: mk.Proof(papers.admission(holding=lambda s: max(s.jobs, 1))), "np.maximum"),
        (lambda: mk.Proof(papers.admission(), also=[lambda v, s: v() >= 0]), "differences"),
        (lambda: mk.Proof(papers.admission(), also=[lambda v, s: v(jobs=2 * s.jobs) >= v()]), "fixed whole step"),
        (lambda: mk.Proof(papers.admission(), also=[lambda v, s: v(jobs=abs(s.jobs - 1)) >= v()]), "fixed whole step"),
        (lambda: mk.Proof(papers.admission(), also=[lambda v, s: v(jobs=0) - v() <= s.jobs]), "numbers"),
        (lambda: mk.Proof(papers.admission(), also=[lambda v, s: np.maximum(v(), v(jobs=0)) >= v()]), "added"),
        (lambda: mk.Proof(papers.admission(), also=[lambda v, s: 0 <= v() - v(jobs=0) <= 1]), "not a chain"),
    ],
)
def test_bad_input(ask, words):
    with pytest.raises(mk.ModelError, match=words):
        ask()


def test_structures_without_a_method_are_open():
    proof = mk.Proof(papers.admission())
    assert proof.order_up_to(along="jobs").status == "open"
    assert proof.hysteresis("jobs", along="jobs").status == "open"
    assert "reads the state" in proof.threshold(lambda s, a: a.admit == s.jobs, along="jobs").reason


def test_the_event_means_what_it_does_in_structure():
    def queue(actions):
        model = mk.EventModel({"jobs": range(9)}, actions, "min")
        model.event("arrival", rate=1, choose={"admit": [0, 1]}, to=admitted, amount=lambda s, a: 3 * (1 - a.admit))
        model.event("service", rate=(lambda s, a: a.speed) if actions else 1, **papers.leave("jobs"))
        return model

    def admitted(s, a):
        return {"jobs": np.minimum(s.jobs + a.admit, 8)}

    for actions, name in [(None, "admit"), ({"speed": [1]}, "speed"), ({"speed": [1, 2]}, "speed")]:
        model = queue(actions)
        for check in (mk.Proof(model), mk.Structure(mk.solve(model.build()))):
            assert check.monotone_policy(along="jobs").claim.startswith(name)
    with pytest.raises(mk.ModelError, match="no choice of its own"):
        mk.Proof(queue({"speed": [1, 2]}), event="service").threshold(1, along="jobs")


def test_a_finding_names_all_that_final_values_must_meet():
    """Convexity rests on the values' being increasing, so convex final values are not enough."""
    proof = mk.Proof(papers.admission())
    assert "(increasing in jobs; convex in jobs)" in proof.convex("jobs").reason
    assert "convex in jobs; mine)" in proof.inequality(lambda v, s: v(jobs=s.jobs + 2) >= v(), name="mine").reason


def test_rules_from_a_loop_are_warned_of():
    queue = papers.admission()
    for cost in (1, 2):
        queue.flow(f"cost {cost}", lambda s: cost * s.jobs)  # noqa: B023
    with pytest.warns(UserWarning, match="last value"):
        mk.Proof(queue)


def test_names_stay_text():
    queue = papers.admission()
    queue.flow("<b>$a_1$ | \\input{x} 5% \x1b", 1)
    queue.flow("status", 1)
    proof = mk.Proof(queue)
    assert r"\<b\>\$a\_1\$ \| \\input\{x\} 5% \\x1b" in proof.to_markdown()
    assert r"\textless{}b\textgreater{}\$a\_1\$ \textbar{} \textbackslash{}input\{x\} 5\%" in proof.to_latex()
    assert r"\input" not in proof.to_latex()
    assert "<b>" not in proof._repr_html_()
    assert "\x1b" not in repr(proof) + repr(proof.convex("jobs"))
    assert proof.to_frame().columns.is_unique
