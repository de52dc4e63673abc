"""The transition table of a Gymnasium toy-text environment. Gymnasium itself is never imported."""

import math
import operator
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.io.transitions import Transitions
from mdpkit.models import CTMDP, MDP
from mdpkit.states import Space


class _Entry(NamedTuple):
    origin: int
    action: int
    target: int
    probability: float
    reward: float


def read_environment(source: Any) -> MDP | CTMDP:
    """Turn ``P[state][action] = [(probability, next state, reward, terminated), ...]`` into an MDP.

    A terminating transition pays its reward and leads to one added state that earns nothing. The state that the table
    names will not do: Taxi's carries on as if the episode had not ended.
    """
    environment = getattr(source, "unwrapped", source)
    table = getattr(environment, "P", environment)
    if not isinstance(table, Mapping | list | tuple) or not table:
        raise ModelError(
            f"cannot read {type(environment).__name__}: expected a path, a DataFrame, a QuantEcon or stormpy model, "
            "or a Gymnasium environment that has a transition table P"
        )
    if getattr(environment, "fickle_passenger", False):
        warnings.warn("the table P leaves out the fickle passenger, and so does the model", stacklevel=3)
    states = {state: index for index, (state, _) in enumerate(_items(table, "P"))}
    entries, actions = _entries(table, states)
    labels = list(states)
    sets = {}
    end = len(states)
    if any(entry.target == end for entry in entries):
        entries += [_Entry(end, action, end, 1.0, 0.0) for action in actions.values()]
        labels.append(end if labels == list(range(end)) else "terminated")
        sets["terminated"] = np.arange(end + 1) == end
    starts = np.flatnonzero(getattr(environment, "initial_state_distrib", []))
    space = Space({"state": labels}, sets=sets, start=labels[starts[0]] if len(starts) == 1 else None)
    origin, action, target, weight, reward = map(np.array, zip(*entries, strict=True))
    listed = Transitions(space, Space({"action": list(actions)}, kind="action"), origin, action, target, weight, False)
    return listed.model({"reward": listed.expected(reward)}, "max")


def _entries(table: Any, states: Mapping[Any, int]) -> tuple[list[_Entry], dict[Any, int]]:
    """Also number the actions, as they are met."""
    entries = []
    actions: dict[Any, int] = {}
    for state, choices in _items(table, "P"):
        for action, outcomes in _items(choices, f"P[{state!r}]"):
            place = f"P[{state!r}][{action!r}]"
            number = actions.setdefault(action, len(actions))
            for _, outcome in _items(outcomes, place):
                entries.append(_Entry(states[state], number, *_outcome(outcome, states, place)))
    return entries, actions


def _items(level: Any, place: str) -> list[tuple[Any, Any]]:
    if not isinstance(level, Mapping | list | tuple) or not level:
        raise ModelError(f"{place} of a Gymnasium table must be a dict or a list with something in it, not {level!r}")
    if not isinstance(level, Mapping):
        return list(enumerate(level))
    # Numbered states and actions keep their numbers as indices, whatever order the dict was filled in.
    numbered = all(isinstance(key, int | np.integer) for key in level)
    return sorted(level.items(), key=operator.itemgetter(0)) if numbered else list(level.items())


def _outcome(outcome: Any, states: Mapping[Any, int], place: str) -> tuple[int, float, float]:
    try:
        probability, target, reward, terminated = outcome
        if not (terminated in (True, False) and 0 <= probability < math.inf and math.isfinite(reward)):
            raise ValueError
        index = len(states) if terminated else states[target]
        return index, float(probability), float(reward)
    except KeyError:
        raise ModelError(f"{place} leads to {target!r}, which is not a state of the table") from None
    except (TypeError, ValueError):
        raise ModelError(f"{place} holds {outcome!r}, not (probability, next state, reward, terminated)") from None
