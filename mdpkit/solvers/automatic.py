"""``method="auto"``: iterate on values while that works, then turn to policy iteration."""

from collections.abc import Iterator
from dataclasses import replace

from mdpkit.solvers import gauss_seidel
from mdpkit.solvers.policy_iteration import iterate_policies
from mdpkit.solvers.problem import Iterate, Problem, Start
from mdpkit.solvers.value_iteration import POLICY_STEPS, Stepper

# Even a dense factorization of so few states costs less than a few steps of value iteration.
FACTORIZE_AT_ONCE = 100
# A step that leaves more than this share of the error is slower than solving the linear system.
SLOWEST_CONTRACTION = 0.85


def automatic(problem: Problem, start: Start) -> Iterator[Iterate]:
    finding, iterate = "the model is small", None
    if gauss_seidel.suits(problem):
        finding = "Gauss-Seidel passes were slow"
        for iterate in gauss_seidel.gauss_seidel(problem, start):
            yield iterate
        if iterate and iterate.is_at_noise:
            return
    if iterate is None:
        iterate = problem.backup(start.values, start.rows)
        iterate = iterate.improved() if start.rows is None else iterate
    if problem.free > FACTORIZE_AT_ONCE and not gauss_seidel.suits(problem):
        stepper, before = Stepper(problem, iterate, POLICY_STEPS), iterate
        while (step := stepper.step(SLOWEST_CONTRACTION))[1] <= SLOWEST_CONTRACTION:
            before, iterate = iterate, stepper.improve(step[0])
            reason = f"the chain mixes fast (a step leaves {step[1]:.0%} of the error)"
            yield replace(iterate, method="modified_policy_iteration", reason=reason)
            if iterate.is_at_noise:
                return
            if not iterate.span < SLOWEST_CONTRACTION * before.span:
                break
        del stepper  # and its copy of the chain
        finding = f"the chain mixes slowly (a step leaves {min(step[1], 1):.0%} of the error)"
        iterate = problem.backup(step[0], iterate.rows)
        iterate = iterate.improved() if start.rows is None else iterate
    for each in iterate_policies(problem, iterate, is_given=start.rows is not None):
        yield replace(each, method="policy_iteration", reason=f"{finding}; {each.reason}")
