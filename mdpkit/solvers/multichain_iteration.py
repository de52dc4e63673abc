"""Howard's policy iteration for any chain structure: improve the gain first, and the bias where the gain ties."""

from collections.abc import Iterator

import numpy as np

from mdpkit.chains.long_run import LongRun
from mdpkit.errors import ConvergenceError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.linalg.sweeps import first_best, scores
from mdpkit.solvers.monitor import GiveUpError
from mdpkit.solvers.problem import Iterate, Problem

REASON = "policies evaluated class by class, as the chain splits or nearly splits"


def multichain_iteration(problem: Problem, rows: Indices) -> Iterator[Iterate]:
    pairs, seen = problem.pairs, set()
    while (fingerprint := hash(rows.tobytes())) not in seen:
        seen.add(fingerprint)
        try:
            gains, bias = LongRun(pairs.choose(rows)).gains_and_bias(problem.rewards[rows])
        except ConvergenceError as error:
            raise GiveUpError(str(error)) from None
        bias /= problem.scale
        with np.errstate(all="ignore"):  # a bias may overflow on states that take for ever to leave
            climbs, slack = _scores_and_slack(problem, np.zeros(pairs.pair_count), gains)
            climbs[rows] = 0
            improved, gap = _improve(problem, rows, np.where(climbs > slack, climbs, 0), 0)
            residuals, margins = _scores_and_slack(problem, problem.rewards, bias)
            if gap:
                gap = float(np.ptp(gains))
            else:
                residuals[~(climbs >= -slack) | ~np.isfinite(residuals)] = -np.inf
                improved, gap = _improve(problem, rows, residuals, margins)
        noise = EPSILON * largest(gains)
        yield Iterate(bias, rows, residuals[rows], gains.min(), gains.max(), gap, noise, gains, reason=REASON)
        rows = improved


def _scores_and_slack(problem: Problem, rewards: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Give every pair's score, and how much of it may be rounding."""
    pairs = problem.pairs
    sizes = pairs.moves @ np.abs(values) + pairs.outflow * np.abs(values)[pairs.owners]
    return scores(pairs, rewards, problem.scale, values), 16 * EPSILON * (np.abs(rewards) + problem.scale * sizes)


def _improve(problem: Problem, rows: Indices, merits: Floats, margins: Floats | float) -> tuple[Indices, float]:
    greedy = first_best(problem.pairs, merits)
    gaps, margins = merits[greedy] - merits[rows], np.broadcast_to(margins, merits.shape)
    better = np.isfinite(gaps) & (gaps > margins[greedy] + margins[rows])
    return np.where(better, greedy, rows), float(gaps[better].max(initial=0))
