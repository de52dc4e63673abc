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
