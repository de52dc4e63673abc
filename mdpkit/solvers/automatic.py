"""``method="auto"``: iterate on values while that works, then turn to policy iteration."""

from collections.abc import Generator, Iterator
from dataclasses import replace

from mdpkit.solvers import gauss_seidel
from mdpkit.solvers.policy_iteration import first_iterate, iterate_policies
from mdpkit.solvers.problem import Iterate, Problem, Start
from mdpkit.solvers.value_iteration import POLICY_STEPS, Stepper

# Even a dense factorization of so few states costs less than a few steps of value iteration.
FACTORIZE_AT_ONCE = 100
# A step that leaves more than this share of the error is slower than solving the linear system.
SLOWEST_CONTRACTION = 0.92


def automatic(problem: Problem, start: Start) -> Iterator[Iterate]:
    last, finding = None, "the model is small"
    if gauss_seidel.suits(problem):
        for last in gauss_seidel.gauss_seidel(problem, start):
            yield last
        if last and last.is_at_noise:
            return
        finding = "Gauss-Seidel passes were slow"
    elif problem.free > FACTORIZE_AT_ONCE:
        last, finding = yield from _while_mixing_fast(problem, start)
        if last.is_at_noise and last.method:
            return
    policies = iterate_policies(problem, last or first_iterate(problem, start), is_given=start.rows is not None)
    del last  # its arrays are large
    for iterate in policies:
        yield replace(iterate, method="policy_iteration", reason=f"{finding}; {iterate.reason}")


def _while_mixing_fast(problem: Problem, start: Start) -> Generator[Iterate, None, tuple[Iterate, str]]:
    """Run modified policy iteration for as long as it is quick. Give where it got to, and why it stopped."""
    stepper = Stepper(problem, first_iterate(problem, start), POLICY_STEPS)
    while True:
        before, (values, contraction) = stepper.iterate, stepper.step(SLOWEST_CONTRACTION)
        share = f"(a step leaves {min(contraction, 1):.0%} of the error)"
        if contraction > SLOWEST_CONTRACTION:
            iterate = problem.backup(values, before.rows)
            return iterate if before.rows is start.rows else iterate.improved(), f"the chain mixes slowly {share}"
        reason = f"the chain mixes fast {share}"
        yield (iterate := replace(stepper.improve(values), method="modified_policy_iteration", reason=reason))
        if iterate.is_at_noise or not iterate.span < SLOWEST_CONTRACTION * before.span:
            return iterate, "the policy changes slowly"
