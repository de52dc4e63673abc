"""Backward induction (Puterman, section 4.5), and its error bound."""

import numpy as np

from mdpkit.errors import counted
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.linalg.enclosure import enclose_scores
from mdpkit.linalg.memory import require_memory
from mdpkit.solvers.answer import Answer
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
    require_memory(24.0 * periods * len(terminal), f"a plan for {periods:,} periods and {len(terminal):,} states")
    values, rows = np.full((periods + 1, len(terminal)), np.nan), np.tile(problem.pairs.starts[:-1], (periods, 1))
    values[periods], above, below, bound = terminal, 0.0, 0.0, 0.0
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
        monitor.record(bound)
        try:
            if period:
                monitor.check_limits()
        except GiveUpError as stop:
            return Answer(values, rows, None, np.inf, reason=f"{counted(period, 'period')} to go", failure=stop.failure)
    size = max(largest(values), largest(problem.rewards[rows]))
    failure = None if bound <= tolerance.at(size) else Failure.ROUNDING
    return Answer(values, rows, None, bound, reason="backward induction", failure=failure)
