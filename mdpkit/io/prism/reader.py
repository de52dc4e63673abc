"""Build a chain or an MDP from a .tra file and those beside it."""

import re
import warnings
from pathlib import Path

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.errors import ModelError
from mdpkit.io.limits import LIMITS, check_limit
from mdpkit.io.prism.companions import companions
from mdpkit.io.prism.entries import Entries, pair_keys, parse_entries
from mdpkit.io.prism.rewards import read_rewards
from mdpkit.io.prism.scanner import Scanner, check_count, parse_counts
from mdpkit.io.prism.states import RATES_LABEL, parse_labels, parse_variables
from mdpkit.io.transitions import Transitions, labelled_states, named_actions, naming, only_action
from mdpkit.linalg.arrays import Indices
from mdpkit.models import CTMDP, MDP
from mdpkit.states import Space

# A header counts the states, the choices if there are any, and the transitions.
_HEADER_LENGTHS = {"DTMC": (2,), "CTMC": (2,), "MDP": (3,), None: (2, 3)}
_UNSUPPORTED = {
    "IMDP": "an interval MDP",
    "IDTMC": "an interval chain",
    "LTS": "a labelled transition system, without probabilities",
    "MA": "a Markov automaton",
    "POMDP": "a partially observable MDP",
}


def read_prism(
    path: Path, *, encoding: str | None, time: str | None, rewards: str | None, sense: str | None
) -> MDP | CTMDP | MarkovChain:
    """Read either dialect."""
    lines = Scanner(path, encoding)
    kind, counts = _header(lines, time)
    has_choices = kind == "MDP"
    entries = parse_entries(lines, counts[0] if counts else LIMITS["states"], has_choices)
    count = _state_count(lines, entries, counts)
    if (entries.value < 0).any():
        first = np.argmax(entries.value < 0)
        raise ModelError(f"{path}, line {entries.line[first]}: {entries.value[first]:g} is negative")
    files = companions(path)
    states, is_marked = _states(files, count, encoding)
    continuous = kind == "CTMC" or (kind is None and (is_marked or _holds_rates(entries, path)))
    entries = _with_deadlocks(entries, count, path, counted=bool(counts))
    actions, action = _actions(entries, path) if has_choices else (only_action(), entries.choice)
    listed = Transitions(states, actions, entries.origin, action, entries.target, entries.value, continuous)
    structures = read_rewards(
        files, listed, entries.choice, has_choices=has_choices, has_headers=bool(counts), encoding=encoding
    )
    return listed.with_structures(path, structures, has_choices=has_choices, rewards=rewards, sense=sense)


def _header(lines: Scanner, time: str | None) -> tuple[str | None, list[int]]:
    """Give the model type, if anything tells it, and the counts, which Storm does not write."""
    words = lines.first()
    storm = len(words) == 1 and words[0].isalpha()
    stated = [words[0]] if storm else re.findall(r"# Transitions \((\w+)\)", "\n".join(lines.comments))
    kind = stated[0].upper() if stated else None
    if kind is not None and kind not in _HEADER_LENGTHS:
        meaning = f" ({_UNSUPPORTED[kind]})" if kind in _UNSUPPORTED else ""
        raise ModelError(f"{lines.path}: model type {kind[:40]}{meaning} is not supported; DTMC, CTMC and MDP are")
    counts = [] if storm else parse_counts(lines, words, _HEADER_LENGTHS[kind])
    if counts:
        check_limit(lines.path, "states", counts[0])
        check_limit(lines.path, "transitions", counts[-1])
    if len(counts) == 3:
        kind = "MDP"
    if time and kind and (time == "continuous") != (kind == "CTMC"):
        raise ModelError(f"{lines.path}: {time} time was asked for, but the model type is {kind}")
    if time and not kind:
        kind = "CTMC" if time == "continuous" else "DTMC"
    return kind, counts


def _state_count(lines: Scanner, entries: Entries, counts: list[int]) -> int:
    if counts:
        check_count(lines, "transitions", counts[-1], len(entries.line))
    if len(counts) == 3:
        keys = np.sort(pair_keys(entries.origin, entries.choice))
        distinct = int(np.count_nonzero(np.diff(keys, prepend=-1)))
        check_count(lines, "choices", counts[1], distinct)
    count = counts[0] if counts else 1 + int(max(entries.origin.max(initial=-1), entries.target.max(initial=-1)))
    if not count:
        raise ModelError(f"{lines.path}: the model has no states")
    check_limit(lines.path, "states without any transition", count - 2 * len(entries.line))
    return count


def _holds_rates(entries: Entries, path: Path) -> bool:
    """Released versions of PRISM do not say what a chain's numbers are."""
    states = np.unique(entries.origin)
    totals = np.bincount(entries.origin, entries.value)[states]
    misses = np.abs(totals - 1)
    if (misses < 1e-5).all():
        return False
    if (misses < 0.02).mean() >= 0.5 and entries.value.max() <= 1:
        worst = misses.argmax()
        raise ModelError(
            f"{path}: the numbers look like probabilities, but those of state {states[worst]} sum "
            f"to {totals[worst]:.7g}; mend them or, if they are rates, set the time option to 'continuous'"
        )
    return True


def _states(files: dict[tuple[str, str], Path], count: int, encoding: str | None) -> tuple[Space, bool]:
    """Also tell whether the labels mark the chain as continuous in time."""
    listing = files.get(("", "sta"))
    labelling = files.get(("", "lab"))
    variables = parse_variables(Scanner(listing, encoding), count) if listing else {"state": range(count)}
    sets = parse_labels(Scanner(labelling, encoding), count) if labelling else {}
    is_marked = RATES_LABEL in sets and not sets[RATES_LABEL].any()
    if is_marked:
        del sets[RATES_LABEL]
    with naming(listing):
        return labelled_states(variables, sets), is_marked


def _with_deadlocks(entries: Entries, count: int, path: Path, counted: bool) -> Entries:
    """A state without a line stays where it is, as in both model checkers."""
    idle = np.flatnonzero(np.bincount(entries.origin, minlength=count) == 0)
    if len(idle) and not counted:
        warnings.warn(
            f"{path}: state {idle[0]} has no line and is taken as absorbing; is the file whole?", stacklevel=4
        )
    zeros = np.zeros_like(idle)
    return Entries(
        np.append(entries.origin, idle),
        np.append(entries.choice, zeros),
        np.append(entries.target, idle),
        np.append(entries.value, np.ones(len(idle))),
        np.append(entries.name, zeros),
        np.append(entries.line, zeros),
        entries.names,
    )


def _actions(entries: Entries, path: Path) -> tuple[Space, Indices]:
    """Label choices by their action names, since their order differs between exports; without names, by number."""
    if len(entries.names) == 1:
        numbers, action = np.unique(entries.choice, return_inverse=True)
        return Space({"action": numbers}, kind="action"), action
    _, first, pair = np.unique(pair_keys(entries.origin, entries.choice), return_index=True, return_inverse=True)
    clash = entries.name != entries.name[first][pair]
    if clash.any():
        raise ModelError(f"{path}, line {entries.line[clash.argmax()]}: this choice had another action name above")
    actions, action = named_actions(entries.origin[first], [entries.names[name] for name in entries.name[first]])
    return actions, action[pair]
