"""Random times with a given mean and coefficient of variation, as a row of exponential phases."""

import math
from typing import NamedTuple


class Phase(NamedTuple):
    """The rates at which a time in this phase ends, and at which it moves on to the next phase."""

    finish: float
    advance: float


def fit_phases(rate: float, variation: float) -> list[Phase]:
    """Match the mean ``1 / rate`` and the coefficient of variation exactly. Every time starts in the first phase.

    Below 1 this is a mixture of two Erlang times with a common rate. Above 1 it is the two-phase hyperexponential
    time with balanced means, in Coxian form, so that the phase tells of a time's age and not of its future.

    Examples
    --------
    >>> fit_phases(1.0, 0.5)[-2:]
    [Phase(finish=0.0, advance=4.0), Phase(finish=4.0, advance=0.0)]
    """
    square = variation**2
    return _hyperexponential(rate, square) if square > 1 else _erlang_mixture(rate, square)


def _hyperexponential(rate: float, square: float) -> list[Phase]:
    """Match c^2 = `square` with a time that is fast with probability p, and slow otherwise."""
    # p = (1 + sqrt((c^2 - 1) / (c^2 + 1))) / 2, and each branch carries half of the mean.
    share = (1 + math.sqrt((square - 1) / (square + 1))) / 2
    fast = 2 * share * rate
    slow = 2 * (1 - share) * rate
    advance = (1 - share) * (fast - slow)
    return [Phase(fast - advance, advance), Phase(slow, 0.0)]


def _erlang_mixture(rate: float, square: float) -> list[Phase]:
    """Match c^2 = `square` with a time of k - 1 phases with probability p, and of k phases otherwise."""
    # k is the least with 1 / k <= c^2. The allowance keeps a rounded 1 / sqrt(k) at k phases.
    count = math.ceil(1 / square - 1e-9)
    if count == 1:
        return [Phase(rate, 0.0)]
    # p = (k c^2 - sqrt(k (1 + c^2) - k^2 c^2)) / (1 + c^2)
    root = math.sqrt(count * (1 + square) - count**2 * square)
    early = max((count * square - root) / (1 + square), 0.0)
    # On average k - p phases are gone through.
    pace = (count - early) * rate
    leading = [Phase(0.0, pace)] * (count - 2)
    return [*leading, Phase(early * pace, (1 - early) * pace), Phase(pace, 0.0)]
