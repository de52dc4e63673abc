"""``method="auto"``: sweep while sweeps work, then turn to policy iteration."""

from collections.abc import Iterator
from dataclasses import replace

from mdpkit.solvers.policy_iteration import iterate_policies
from mdpkit.solvers.problem import Iterate, Problem, Start
from mdpkit.solvers.sweeper import POLICY_SWEEPS, Sweeper

# Even a dense factorization of so few states costs less than a few sweeps.
FACTORIZE_AT_ONCE = 100
# A sweep that leaves more than this share of the error is slower than solving the linear system.
SLOWEST_CONTRACTION = 0.85
MOST_ROUNDS = 30


def automatic(problem: Problem, start: Start) -> Iterator[Iterate]:
    is_given = start.rows is not None
    iterate, finding = problem.improve(start.values, start.rows, hold=is_given), "the model is small"
    if problem.pairs.state_count > FACTORIZE_AT_ONCE:
        sweeper, finding = Sweeper(problem, iterate, POLICY_SWEEPS), "sweeps did not finish"
        for _ in range(MOST_ROUNDS):
            values, contraction = sweeper.relax(SLOWEST_CONTRACTION)
            if contraction > SLOWEST_CONTRACTION:
                finding = f"the chain mixes slowly (a sweep leaves {min(contraction, 1):.0%} of the error)"
                iterate = problem.improve(values, iterate.rows, hold=is_given)
                break
            iterate = sweeper.improve(values)
            reason = f"the chain mixes fast (a sweep leaves {contraction:.0%} of the error)"
            yield replace(iterate, method="modified_policy_iteration", reason=reason)
            if iterate.is_at_noise:
                return
        del sweeper  # and its copy of the chain
    for step in iterate_policies(problem, iterate):
        yield replace(step, method="policy_iteration", reason=f"{finding}; {step.reason}")
