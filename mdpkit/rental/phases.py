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
    if square > 1:
        share = (1 + math.sqrt((square - 1) / (square + 1))) / 2
        fast, slow = 2 * share * rate, 2 * (1 - share) * rate
        advance = (1 - share) * (fast - slow)
        return [Phase(fast - advance, advance), Phase(slow, 0.0)]
    # The allowance keeps a rounded 1 / sqrt(k) at k phases.
    count = math.ceil(1 / square - 1e-9)
    if count == 1:
        return [Phase(rate, 0.0)]
    early = max((count * square - math.sqrt(count * (1 + square) - count**2 * square)) / (1 + square), 0.0)
    pace = (count - early) * rate
    return [*[Phase(0.0, pace)] * (count - 2), Phase(early * pace, (1 - early) * pace), Phase(pace, 0.0)]
