"""Find the row of a list whose label was mistyped. No sum gives it away, so it makes a state or an action."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdpkit.linalg.arrays import Indices, Mask
from mdpkit.states.sides import MOST_COMPARED, likely_twins
from mdpkit.states.spelling import has_more_words, is_digit_slip, is_slip

_NUMBERED = re.compile(r"(\D*)(\d{1,9})")


def state_twins(
    labels: Sequence[Any], origin: Indices, action: Indices, target: Indices, weight: str
) -> tuple[Any, Any] | None:
    """Find a state that is never entered, looks like another, and has just the rows that the other lacks."""
    if twins := likely_twins(labels, []):
        return twins
    is_entered = np.bincount(target[origin != target], minlength=len(labels)) > 0
    strays = np.flatnonzero(~is_entered)[:MOST_COMPARED]
    if not len(strays):
        return None
    texts = list(map(str, labels))
    run = _run([texts[state] for state in np.flatnonzero(is_entered)])

    def slots(state: int, twin: int) -> set[tuple[int, int]]:
        """Give what the rows of a state would fill if they were the twin's. Probabilities fill a whole action."""
        rows = origin == state
        targets = np.where((target[rows] == state) | (weight == "probability"), twin, target[rows])
        return set(zip(action[rows].tolist(), targets.tolist(), strict=True))

    def fits(stray: int, twin: int) -> bool:
        is_idle_jump = weight == "rate" and (target[origin == stray] == twin).any()
        return not is_idle_jump and slots(stray, twin).isdisjoint(slots(twin, twin))

    for stray in strays.tolist():
        text = texts[stray]
        is_odd = _is_off(text, run)
        for twin, other in enumerate(texts[: 10 * MOST_COMPARED]):
            is_alike = _looks_like(text, other) or (is_odd and is_entered[twin] and is_digit_slip(text, other))
            # Counts may come in several rows for one move, so there a word with a slip needs no gap to fill.
            if twin != stray and is_alike and (fits(stray, twin) or (weight == "count" and is_slip(text, other))):
                return labels[stray], labels[twin]
    return None


def action_twins(
    labels: Sequence[Any], origin: Indices, action: Indices, target: Indices, weight: str
) -> tuple[Any, Any] | None:
    """Find an action with a single count or rate, which looks like one of its state that lacks just that."""
    twins = likely_twins(labels, [])
    if twins or weight == "probability":
        return twins
    is_single: Mask = np.bincount(action)[action] == 1
    for row in np.flatnonzero(is_single)[:MOST_COMPARED]:
        is_beside = origin == origin[row]
        for twin in np.setdiff1d(action[is_beside & ~is_single], action[is_beside & (target == target[row])]):
            if _looks_like(str(labels[action[row]]), str(labels[twin])):
                return labels[action[row]], labels[twin]
    return None


def _looks_like(stray: str, label: str) -> bool:
    return is_slip(stray, label, loosely=True) or has_more_words(stray, label)


def _run(texts: list[str]) -> range:
    """Give the numbers of labels that go up in even steps, as S1, S2 and S3 do; nothing for other labels."""
    found = [match for match in map(_NUMBERED.fullmatch, texts) if match]
    numbers = sorted({int(match[2]) for match in found})
    steps = set(np.diff(numbers).tolist())
    if len(found) < len(texts) or len(steps) != 1 or len({match[1] for match in found}) > 1:
        return range(0)
    return range(numbers[0], numbers[-1] + 1, steps.pop())


def _is_off(text: str, run: range) -> bool:
    """Tell whether a label stands apart from the run. A first state may well have a low number, or come next to it."""
    found = _NUMBERED.fullmatch(text)
    if not (run and found):
        return bool(run) and any(map(str.isdigit, text))
    number = int(found[2])
    return number >= min(run.start, 10) and not run.start - run.step <= number <= run[-1] + run.step
