"""The errors and warnings that mdpkit raises."""

import inspect
import math
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Real
from pathlib import Path
from typing import Any


class MdpkitError(Exception):
    """Base of every error that mdpkit raises on purpose."""


class ModelError(MdpkitError, ValueError):
    """A model, file or argument is not valid. The message names the place and the cause."""


class LimitError(ModelError):
    """No stationary policy is best among those that keep the limits. Usually that is because none keeps them.

    Attributes
    ----------
    attainable : dict of str to float
        What each limited quantity can reach, as near to the limits as is possible.
    optimum : float
        NaN if the limits cannot be kept. Otherwise the best result, which needs a mixture of separate closed classes.
    result : Solution or None
        In that case, the best deterministic policy found that keeps the limits.
    """

    def __init__(self, message: str, attainable: Any = None, optimum: float = math.nan, result: Any = None) -> None:
        super().__init__(message)
        self.attainable = attainable
        self.optimum = optimum
        self.result = result


class ConvergenceError(MdpkitError, RuntimeError):
    """A computation stopped before it reached the accuracy asked for.

    Attributes
    ----------
    result : Solution or None
        The best result so far, with its true ``error_bound``.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class TruncationWarning(UserWarning):
    """A variable that was cut off to make the model finite spends real time at the cut."""


class AccuracyWarning(UserWarning):
    """A figure that was asked for is smaller than its own error bound allows it to be known."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the nearest line outside mdpkit, however deep the call."""
    home = str(Path(__file__).parent)
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(home):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def unknown_name(kind: str, name: object, known: Iterable[object]) -> str:
    """Word the complaint about a name that does not exist, with the likeliest fix."""
    return f"unknown {kind} {name!r}; {_advice(kind, name, list(known))}"


def _advice(kind: str, name: object, known: list[object]) -> str:
    most_listed = 12
    names = [str(item) for item in known]
    numbers = [item for item in known if isinstance(item, int | float) and not isinstance(item, bool)]
    if not names:
        return "there are none"
    if isinstance(name, Real) and numbers:  # numbers that look alike are not near each other
        if len(numbers) == len(known) > most_listed:
            return f"the {kind}s are {_range_of(numbers)}"
    else:
        close = get_close_matches(str(name), names, n=1)
        if close and close[0] != name:
            return f"did you mean {close[0]!r}?"
    if len(names) > most_listed:
        names = [*names[:most_listed], "..."]
    return f"choose from {', '.join(names)}"


def _range_of(numbers: list[float]) -> str:
    first = int(numbers[0])
    is_unbroken = numbers == list(range(first, first + len(numbers)))
    extent = f"from {min(numbers)} to {max(numbers)}"
    return extent if is_unbroken else f"some numbers {extent}"


def counted(count: int, noun: str, plural: str = "") -> str:
    """Write a number with its noun: ``1 action``, ``2 actions``."""
    if not plural:
        plural = f"{noun}es" if noun.endswith("ch") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def require_number(name: str, value: object) -> None:
    if not isinstance(value, Real):
        raise ModelError(f"{name} must be a number, not {value!r}")
