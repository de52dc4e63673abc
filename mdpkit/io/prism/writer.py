"""Write a chain or an MDP as a .tra file and those beside it."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.cores import core
from mdpkit.errors import ModelError, warn
from mdpkit.io.atomic import write_together
from mdpkit.io.prism.companions import companions
from mdpkit.io.prism.states import RATES_LABEL
from mdpkit.io.transitions import Transitions, losses, total_reward
from mdpkit.linalg.arrays import Array, Floats, Mask
from mdpkit.models import CTMDP, Model
from mdpkit.states import Space


def write_prism(thing: Model | MarkovChain, path: Path, storm: bool) -> None:
    """Write the whole set of files, and remove those of the model that it replaces."""
    if isinstance(thing, CTMDP):
        raise ModelError("a .tra file cannot hold a CTMDP; write model.uniformize(), or use .mdpkit or a table")
    listed, lost = Transitions.of(thing), losses(thing)
    count, has_choices = len(listed.states), isinstance(thing, Model)
    kind = "MDP" if has_choices else "CTMC" if listed.continuous else "DTMC"
    keys, sizes, names = [listed.origin, listed.target], [count], []
    if has_choices:
        choice = listed.pair - np.searchsorted(listed.pair_states, listed.origin)
        keys, sizes = [listed.origin, choice, listed.target], [count, len(listed.pair_states)]
        if not storm and (list(listed.actions) != list(range(len(listed.actions))) or (choice != listed.action).any()):
            names = [np.array(_identifiers(listed.actions), object)[listed.action]]

    def header(comments: str, *counts: int) -> str:
        """PRISM 4.10 takes comments in reward files only."""
        return "" if storm else f"{comments}{' '.join(map(str, counts))}\n"

    top = f"{kind.lower()}\n" if storm else header("", *sizes, len(listed.origin))
    is_marked = listed.continuous and not storm and (np.abs(listed.totals(listed.weight) - 1) < 0.1).mean() >= 0.5
    texts = {".tra": top + _lines(*keys, listed.weight, *names), ".lab": _labels(listed.states, storm, is_marked)}
    if all(column.dtype != object and np.isfinite(column).all() for column in listed.states.variables.values()):
        texts[".sta"] = _variables(listed.states)
    else:
        lost.append("state labels that are not numbers (states keep their order)")
    if storm and isinstance(thing, Model) and thing.sense == "min":
        lost.append("that the amounts are costs (read it with sense='min')")
    if isinstance(thing, Model) and thing.measures:
        lost.append("the measures")
    # A chain's parts are all read back, but of an MDP's structures only one is.
    structures = total_reward(thing) if isinstance(thing, Model) or storm else core(thing).activity.parts
    for number, (name, amounts) in enumerate(zip(_identifiers(structures), structures.values(), strict=True), 1):
        tag, comment = str(number) if len(structures) > 1 else "", f'# Reward structure "{name}"'
        if (by_state := _by_state(listed, amounts)) is not None:
            # Storm refuses an empty file.
            paid = np.flatnonzero(by_state) if by_state.any() or not storm else np.arange(1)
            top = header(f"{comment}\n# State rewards\n", count, len(paid))
            texts[f"{tag}.srew"] = top + _lines(paid, by_state[paid])
        else:
            paid = np.flatnonzero(amounts[listed.pair])
            top = header(f"{comment}\n# Transition rewards\n", *sizes, len(paid))
            texts[f"{tag}.trew"] = top + _lines(*(key[paid] for key in keys), amounts[listed.pair[paid]])
    if storm and any(amounts.min() < 0 for amounts in structures.values()):
        warn(
            f"Storm will refuse the rewards of {path.name}, as some are negative; add a constant to them, "
            "which keeps the best policy for the average or under a discount"
        )
    if lost:
        warnings.warn(f"a .tra file cannot hold {' or '.join(lost)}; a .mdpkit file can", stacklevel=3)
    _replace(path, {path if end == ".tra" else path.with_name(path.stem + end): text for end, text in texts.items()})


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
    return "".join(map((" ".join(["{}"] * len(columns)) + "\n").format, *(column.tolist() for column in columns)))


def _by_state(listed: Transitions, amounts: Floats) -> Floats | None:
    """Give the amounts by state, unless they depend on the action."""
    by_state = np.zeros(len(listed.states))
    by_state[listed.pair_states] = amounts
    return by_state if (by_state[listed.pair_states] == amounts).all() else None


def _identifiers(labels: Iterable[object]) -> list[str]:
    """Spell labels with the letters, digits and underscores that the format allows, keeping them distinct."""
    names: dict[str, None] = {}
    for position, label in enumerate(labels):
        name = re.sub(r"^(?![A-Za-z_])", "_", re.sub(r"\W+", "_", str(label), flags=re.ASCII))
        while name in names:
            name += f"_{position}"
        names[name] = None
    return list(names)


def _variables(states: Space) -> str:
    columns = [map(str, column.tolist()) for column in states.variables.values()]
    rows = "".join(f"{state}:({','.join(values)})\n" for state, values in enumerate(zip(*columns, strict=True)))
    return f"({','.join(_identifiers(states.variables))})\n{rows.lower()}"


def _labels(states: Space, storm: bool, is_marked: bool) -> str:
    # Both model checkers insist on an initial state.
    start = np.arange(len(states)) == (core(states).start or 0)
    sets: dict[str, Mask] = {"init": start, "deadlock": np.zeros(len(states), bool), **states.sets}
    if core(states).start is not None:
        sets["init"] = start
    if is_marked:
        sets.setdefault(RATES_LABEL, np.zeros(len(states), bool))
    names = _identifiers(sets)
    members: dict[int, list[str]] = {}
    for number, (name, mask) in enumerate(zip(names, sets.values(), strict=True)):
        for state in np.flatnonzero(mask).tolist():
            members.setdefault(state, []).append(name if storm else str(number))
    rows = "".join(f"{state}{'' if storm else ':'} {' '.join(members[state])}\n" for state in sorted(members))
    if storm:
        return f"#DECLARATION\n{' '.join(names)}\n#END\n{rows}"
    return " ".join(f'{number}="{name}"' for number, name in enumerate(names)) + f"\n{rows}"
