"""Independent checks of a solution, as a table with a warning for each that fails."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mdpkit.analysis import cross_check, simulate
from mdpkit.analysis.cuts import usual_start
from mdpkit.chains import SteadyState
from mdpkit.cores import core
from mdpkit.display import summary
from mdpkit.errors import MdpkitError
from mdpkit.plot.pages import layout
from mdpkit.solvers import Solution
from mdpkit.states.cuts import is_cut_by_solver

# So high that a correct result is flagged in one report of a thousand.
CONFIDENCE = 0.999
CROSS_CHECK_SECONDS = 3.0
# The steady state has no bound of its own; this is its allowance, relative to the parts that it adds up.
STEADY_RTOL = 1e-7
# Beyond this, as after a solve that was cut short, the digits on the page are not all right.
LOOSE_RTOL = 1e-4


class Check(NamedTuple):
    name: str
    status: str
    detail: str


def error_bound(subject: str, bound: float, size: float, *, is_optimal: bool = False) -> Check:
    if not math.isfinite(bound):
        return Check("Error bound", "fails", f"There is no bound on the error of {subject}.")
    claim = ", and no policy is better by more than that" if is_optimal else ""
    status = "loose" if bound > LOOSE_RTOL * size else "proved"
    return Check("Error bound", status, f"The error of {subject} is at most {bound:.1e}{claim}.")


def errors(solution: Solution, subject: str, size: float) -> list[Check]:
    """The bound is about the finite model that was solved. What a cut adds to it is only estimated."""
    own = core(solution)
    states = solution.model.states
    if not (states.truncated or is_cut_by_solver(states) or own.cut_error is not None):
        return [error_bound(subject, solution.error_bound, size, is_optimal=own.is_optimized)]
    bound = error_bound(f"{subject} on the cut model", solution.error_bound, size, is_optimal=own.is_optimized)
    estimate = solution.cut_error
    if not math.isfinite(estimate):
        return [bound, Check("Cut", "unknown", "What the cut changes could not be estimated.")]
    status = "large" if estimate > LOOSE_RTOL * size else "estimated"
    return [bound, Check("Cut", status, f"The cut adds an estimated {estimate:.1e}, which is no bound.")]


def second_opinions(solution: Solution, steady: SteadyState | None) -> list[Check]:
    checks = []
    if steady is not None and core(solution).objective.has_gain:
        limited = core(solution).limited
        start = limited.start if limited else None
        if start is None:
            gain = float(solution.gains[usual_start(solution.model.states)])
        else:
            gain = float(start @ solution.gains)
        checks += [_steady_state(solution, steady, gain), _simulation(solution, gain, start)]
    peer = cross_check(solution, time_limit=CROSS_CHECK_SECONDS)
    return [*checks, Check("pymdptoolbox", peer.status, " ".join(line.rstrip(".") + "." for line in summary(peer)[1:]))]


def alarms(checks: list[Check]) -> list[str]:
    failed = [check for check in checks if check.status in ("fails", "loose", "large", "unknown", "disagrees")]
    return [layout.warning(f"a check did not pass ({check.name}). {check.detail}") for check in failed]


def section(checks: list[Check]) -> list[str]:
    return [layout.heading("Checks"), layout.table(["Check", "Result", "Detail"], checks)]


def _steady_state(solution: Solution, steady: SteadyState, gain: float) -> Check:
    size = sum(core(steady).average(np.abs(part)) for part in core(steady).activity.parts.values())
    agrees = abs(steady.gain - gain) <= solution.error_bound + STEADY_RTOL * size
    detail = (
        f"The parts, weighted by the share of time in each state, add up to {steady.gain:,.10g}, against {gain:,.10g}."
    )
    return Check("Steady state", "agrees" if agrees else "disagrees", detail)


def _simulation(solution: Solution, gain: float, start: object) -> Check:
    try:
        run = simulate(solution, seed=0, start=start, confidence=CONFIDENCE)
    except MdpkitError as error:
        return Check("Simulation", "skipped", str(error))
    found = run.gain
    agrees = gain in found or abs(gain - found.value) <= found.half_width + solution.error_bound
    detail = (
        f"A run of {run.event_count:,} events gives {layout.number(found.value)} ± {found.half_width:,.3g} "
        f"with {CONFIDENCE:.1%} confidence"
    )
    doubt = found.doubt
    if not doubt and not agrees:
        # A rare, costly event that the run missed leaves the gain's own interval looking sound.
        doubt = next((part.doubt for part in run.parts.values() if part.doubt), "")
    if doubt:
        return Check("Simulation", "undecided", f"{detail}, which is in doubt: {doubt}.")
    return Check("Simulation", "agrees" if agrees else "disagrees", f"{detail}.")
