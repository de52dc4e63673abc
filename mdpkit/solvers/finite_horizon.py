"""Backward induction (Puterman, section 4.5), and its error bound."""

from collections.abc import Iterator

import numpy as np

from mdpkit.errors import ModelError, counted
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest, run_of_each
from mdpkit.linalg.operators.enclosure import enclose_scores
from mdpkit.linalg.operators.steps import Steps
from mdpkit.models.steps.core import StepCore
from mdpkit.models.steps.periods import PeriodCore
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers.answer import Answer
from mdpkit.solvers.criteria import FiniteHorizon
from mdpkit.solvers.failures import Failure, GiveUpError
from mdpkit.solvers.monitor import Monitor
from mdpkit.solvers.problem import Problem
from mdpkit.solvers.tolerance import Tolerance


def backward_induction(
    problem: Problem, periods: int, terminal: Floats, given: Indices | None, tolerance: Tolerance, monitor: Monitor
) -> Answer:
    """Give values with a row for each period and one for the end, and a row of pairs for each period.

    With `given` pairs, of that shape, they are followed instead of chosen. After a stop at a limit, the periods not
    reached have no values.
    """
    (values, rows), above, below, bound = _empty_plan(periods, terminal, problem.pairs.starts[:-1]), 0.0, 0.0, 0.0
    for period in reversed(range(periods)):
        later = values[period + 1]
        stage = problem if given is None else problem.restricted(given[period])
        iterate = stage.backup(later).improved()
        values[period], rows[period] = later + iterate.residuals, iterate.rows if given is None else given[period]
        # The check is a second pass, with rounding allowed for; its errors are discounted and added up.
        lower, upper = enclose_scores(stage.pairs, stage.rewards, stage.scale, later, iterate.rows)
        rise = values[period] - stage.scale * later
        slack = 2 * EPSILON * (largest(values[period]) + largest(later))
        above = stage.scale * above + max(float((upper - rise).max()), 0) + slack
        below = stage.scale * below + max(float((rise - lower).max()), 0) + slack
        bound = max(above + below, bound)
        if stopped := _stop(period, bound, monitor, values, rows):
            return stopped
    size = max(largest(values), largest(problem.rewards[rows]))
    failure = None if bound <= tolerance.at(size) else Failure.ROUNDING
    return Answer(values, rows, None, bound, reason="backward induction", failure=failure)


def induct_through_steps(
    model: StepCore | PeriodCore,
    criterion: FiniteHorizon,
    terminal: Floats,
    given: Indices | None,
    tolerance: Tolerance,
    monitor: Monitor,
) -> Answer:
    """The same for a model made of steps, whose rounding is bounded from the sizes of its numbers."""
    periods, factor, firsts = criterion.periods or 0, float(criterion.factor), model.layout.starts[:-1]
    values, rows = _empty_plan(periods, terminal, firsts)
    error = bound = size = 0.0
    for period, steps, place in _backwards(model, periods):
        own = steps.starts[place * len(firsts) : (place + 1) * len(firsts)]
        held = own if given is None else _own_rows(model, steps, place, given[period], period)
        best, greedy, current = steps.backup(factor * values[period + 1], model.sign, held, place)
        values[period], chosen = (best, greedy) if given is None else (current, held)
        rows[period] = firsts + steps.pair_actions[chosen] if model.periods else chosen
        error = factor * error + 2 * steps.rounding(largest(values[period + 1]))
        bound, size = max(bound, error), max(size, steps.largest_amount)
        if stopped := _stop(period, bound, monitor, values, rows):
            return stopped
    failure = None if bound <= tolerance.at(max(largest(values), size)) else Failure.ROUNDING
    return Answer(values, rows, None, bound, reason="backward induction", failure=failure)


def _backwards(model: StepCore | PeriodCore, periods: int) -> Iterator[tuple[int, Steps, int]]:
    """Give each period, the steps that hold it, and its place among their periods."""
    if isinstance(model, StepCore):
        yield from ((period, model.steps, 0) for period in reversed(range(periods)))
        return
    for first, steps in model.runs(periods):
        for place in reversed(range(min(steps.period_count, periods - first))):
            yield first + place, steps, place


def _own_rows(model: StepCore | PeriodCore, steps: Steps, place: int, rows: Indices, period: int) -> Indices:
    """Turn rows of the model's layout into those of one period, which may allow fewer actions."""
    if not model.periods:
        return rows
    starts = steps.starts[place * len(rows) : (place + 1) * len(rows) + 1]
    pairs = model.layout.starts[run_of_each(starts)] + steps.pair_actions[starts[0] : starts[-1]]
    for row in np.setdiff1d(rows, pairs, assume_unique=True)[:1]:
        raise ModelError(f"the policy takes {model.layout.describe(row)}, where it is not allowed in period {period}")
    own: Indices = starts[0] + np.searchsorted(pairs, rows)
    return own


def _empty_plan(periods: int, terminal: Floats, rows: Indices) -> tuple[Floats, Indices]:
    require_memory(24.0 * periods * len(terminal), f"a plan for {periods:,} periods and {len(terminal):,} states")
    values = np.full((periods + 1, len(terminal)), np.nan)
    values[periods] = terminal
    return values, np.tile(rows, (periods, 1))


def _stop(period: int, bound: float, monitor: Monitor, values: Floats, rows: Indices) -> Answer | None:
    monitor.record(bound)
    try:
        if period:
            monitor.check_limits()
    except GiveUpError as stop:
        return Answer(values, rows, None, np.inf, reason=f"{counted(period, 'period')} to go", failure=stop.failure)
    return None
