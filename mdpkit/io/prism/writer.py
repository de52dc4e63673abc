"""Write a chain or an MDP as a .tra file and those beside it."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.cores import core
from mdpkit.errors import ModelError, warn
from mdpkit.io.atomic import write_together
from mdpkit.io.prism.companions import companions
from mdpkit.io.prism.names import KEYWORDS, Speller
from mdpkit.io.prism.states import RATES_LABEL
from mdpkit.io.transitions import Transitions, losses, total_reward
from mdpkit.linalg.arrays import Array, Floats, Indices, Mask
from mdpkit.models import CTMDP, Model
from mdpkit.states import Space

# PRISM holds a variable, and the width of its range, in a Java int.
LARGEST_INT = 2**31 - 1


def write_prism(thing: Model | MarkovChain, path: Path, storm: bool) -> None:
    """Write the whole set of files, and remove those of the model that it replaces."""
    if isinstance(thing, CTMDP):
        raise ModelError("a .tra file cannot hold a CTMDP; write model.uniformize(), or use .mdpkit or a table")
    listed = Transitions.of(thing)
    lost = losses(thing)
    speller = Speller(() if storm else KEYWORDS)
    listing = _Listing(listed, speller, has_choices=isinstance(thing, Model), storm=storm)
    is_marked = listed.continuous and not storm and _pass_for_probabilities(listed)
    texts = {".tra": listing.transitions(), ".lab": _labels(listed.states, speller, storm, is_marked)}
    if len(core(listed.states).measurable()) < len(listed.states.variables):
        lost.append("state labels that are not numbers (states keep their order)")
    elif unfit := [name for name, column in listed.states.variables.items() if not (storm or _is_int(column))]:
        lost.append(
            f"the state variables, as PRISM takes only 32-bit integers for {unfit[0]!r} (states keep their order)"
        )
    else:
        texts[".sta"] = _variables(listed.states, speller, storm)
    if storm and isinstance(thing, Model) and thing.sense == "min":
        lost.append("that the amounts are costs (read it with sense='min')")
    if isinstance(thing, Model) and thing.measures:
        lost.append("the measures")
    # A chain's parts are all read back, but of an MDP's structures only one is.
    structures = total_reward(thing) if isinstance(thing, Model) or storm else core(thing).activity.parts
    texts |= listing.rewards(structures)
    if storm and any(amounts.min() < 0 for amounts in structures.values()):
        warn(
            f"Storm will refuse the rewards of {path.name}, as some are negative; add a constant to them, "
            "which keeps the best policy for the average or under a discount"
        )
    if speller.renamed:
        changes = ", ".join(f"{word} as {name}" for word, name in speller.renamed.items())
        warn(f"PRISM refuses its keywords as names, so {path.name} has {changes}")
    if lost:
        warnings.warn(f"a .tra file cannot hold {' or '.join(lost)}; a .mdpkit file can", stacklevel=3)
    _replace(path, {path if end == ".tra" else path.with_name(path.stem + end): text for end, text in texts.items()})


class _Listing:
    """The text of the files that list transitions and rewards."""

    def __init__(self, listed: Transitions, speller: Speller, *, has_choices: bool, storm: bool) -> None:
        self._speller = speller
        self._listed = listed
        self._storm = storm
        self._action_names: Array | None = None
        # `_keys` are the columns that name a transition, and `_sizes` the counts that begin a header.
        if has_choices:
            choice = listed.pair - np.searchsorted(listed.pair_states, listed.origin)
            self._kind = "mdp"
            self._keys = [listed.origin, choice, listed.target]
            self._sizes = [len(listed.states), len(listed.pair_states)]
            if not storm and not _numbers_tell_actions(listed, choice):
                self._action_names = np.array(speller.identifiers(listed.actions), object)[listed.action]
        else:
            self._kind = "ctmc" if listed.continuous else "dtmc"
            self._keys = [listed.origin, listed.target]
            self._sizes = [len(listed.states)]

    def transitions(self) -> str:
        top = f"{self._kind}\n" if self._storm else self._header("", *self._sizes, len(self._listed.origin))
        columns = [*self._keys, self._listed.weight]
        if self._action_names is not None:
            columns.append(self._action_names)
        return top + _lines(*columns)

    def rewards(self, structures: Mapping[str, Floats]) -> dict[str, str]:
        """Give a file for each structure, by the end of its name."""
        texts = {}
        names = self._speller.identifiers(structures)
        for number, (name, amounts) in enumerate(zip(names, structures.values(), strict=True), 1):
            tag = str(number) if len(structures) > 1 else ""
            by_state = _by_state(self._listed, amounts)
            if by_state is None:
                texts[f"{tag}.trew"] = self._transition_rewards(name, amounts)
            else:
                texts[f"{tag}.srew"] = self._state_rewards(name, by_state)
        return texts

    def _state_rewards(self, name: str, amounts: Floats) -> str:
        paid = np.flatnonzero(amounts)
        if self._storm and not len(paid):  # Storm refuses an empty file
            paid = np.array([0])
        top = self._header(f'# Reward structure "{name}"\n# State rewards\n', len(amounts), len(paid))
        return top + _lines(paid, amounts[paid])

    def _transition_rewards(self, name: str, amounts: Floats) -> str:
        pair = self._listed.pair
        paid = np.flatnonzero(amounts[pair])
        top = self._header(f'# Reward structure "{name}"\n# Transition rewards\n', *self._sizes, len(paid))
        return top + _lines(*(key[paid] for key in self._keys), amounts[pair[paid]])

    def _header(self, comments: str, *counts: int) -> str:
        """PRISM 4.10 takes comments in reward files only."""
        return "" if self._storm else f"{comments}{' '.join(map(str, counts))}\n"


def _numbers_tell_actions(listed: Transitions, choice: Indices) -> bool:
    return list(listed.actions) == list(range(len(listed.actions))) and np.array_equal(choice, listed.action)


def _pass_for_probabilities(listed: Transitions) -> bool:
    is_near_one = np.abs(listed.totals(listed.weight) - 1) < 0.1
    return bool(is_near_one.mean() >= 0.5)


def _replace(path: Path, files: dict[Path, str]) -> None:
    """Files left over from an earlier model would be read as part of this one."""
    stale = [other for other in companions(path).values() if other not in files]
    if stale and not path.exists():
        raise ModelError(f"cannot write {path}: {stale[0].name} would be read as part of it; choose another name")
    write_together(files)
    for other in stale:
        # Where names ignore case, it may be one of the new files.
        if not any(map(other.samefile, files)):
            other.unlink()


def _lines(*columns: Array) -> str:
    line = " ".join(["{}"] * len(columns)) + "\n"
    return "".join(map(line.format, *(column.tolist() for column in columns)))


def _by_state(listed: Transitions, amounts: Floats) -> Floats | None:
    """Give the amounts by state, unless they depend on the action."""
    by_state = np.zeros(len(listed.states))
    by_state[listed.pair_states] = amounts
    return by_state if (by_state[listed.pair_states] == amounts).all() else None


def _is_int(column: Array) -> bool:
    span = max(float(column.max()), 0) - min(float(column.min()), 0)
    return span < LARGEST_INT and not (column % 1).any()


def _variables(states: Space, speller: Speller, storm: bool) -> str:
    """Storm does not read this file, so in its dialect floats stay as they are."""
    typed = [each if storm or each.dtype == bool else each.astype(np.int64) for each in states.variables.values()]
    columns = [map(str, column.tolist()) for column in typed]
    rows = "".join(f"{state}:({','.join(values)})\n" for state, values in enumerate(zip(*columns, strict=True)))
    return f"({','.join(speller.identifiers(states.variables))})\n{rows.lower()}"


def _labels(states: Space, speller: Speller, storm: bool, is_marked: bool) -> str:
    # Both model checkers insist on an initial state.
    start = np.arange(len(states)) == (core(states).start or 0)
    sets: dict[str, Mask] = {"init": start, "deadlock": np.zeros(len(states), bool), **states.sets}
    if core(states).start is not None:
        sets["init"] = start
    if is_marked:
        sets.setdefault(RATES_LABEL, np.zeros(len(states), bool))
    names = ["init", *speller.identifiers(list(sets)[1:])]  # here the keyword is meant
    members: dict[int, list[str]] = {}
    for number, (name, mask) in enumerate(zip(names, sets.values(), strict=True)):
        for state in np.flatnonzero(mask).tolist():
            members.setdefault(state, []).append(name if storm else str(number))
    colon = "" if storm else ":"
    rows = "".join(f"{state}{colon} {' '.join(members[state])}\n" for state in sorted(members))
    if storm:
        return f"#DECLARATION\n{' '.join(names)}\n#END\n{rows}"
    declared = " ".join(f'{number}="{name}"' for number, name in enumerate(names))
    return f"{declared}\n{rows}"
