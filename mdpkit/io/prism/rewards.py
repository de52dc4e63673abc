"""The reward structures beside a .tra file."""

import re
from pathlib import Path

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.io.prism.entries import Entries, parse_entries
from mdpkit.io.prism.scanner import Scanner, check_count, parse_counts
from mdpkit.io.prism.states import parse_state_rewards
from mdpkit.io.transitions import Transitions
from mdpkit.linalg.arrays import Floats, Indices


def read_rewards(
    files: dict[tuple[str, str], Path],
    listed: Transitions,
    choice: Indices,
    *,
    has_choices: bool,
    has_headers: bool,
    encoding: str | None,
) -> dict[str, Floats]:
    """Give each structure's amount for each pair, per step or per unit of time, in PRISM's order."""
    structures: dict[str, Floats] = {}
    count = len(listed.states)
    for number in sorted({number for number, kind in files if kind.endswith("rew")}, key=lambda text: int(text or 0)):
        names, total = set(), np.zeros(len(listed.pair_states))
        for kind in ("srew", "trew"):
            if (number, kind) not in files:
                continue
            lines = Scanner(files[number, kind], encoding)
            header = []
            if has_headers:
                header = parse_counts(lines, lines.first(), (3,) if has_choices and kind == "trew" else (2,))
                if header[0] != count:
                    raise lines.error(f"these are rewards for {header[0]:,} states, but the model has {count:,}")
            if kind == "srew":
                by_state, found = parse_state_rewards(lines, count)
                amounts = by_state[listed.pair_states]
            else:
                entries = parse_entries(lines, count, has_choices)
                amounts, found = listed.expected(_by_transition(entries, listed, choice, lines.path)), len(entries.line)
            if header:
                check_count(lines, "rewards", header[-1], found)
            with np.errstate(all="ignore"):  # what overflows is refused later, by name
                total += amounts
            names.update(re.findall(r'# Reward structure:? "([^"]+)"', "\n".join(lines.comments)))
        if len(names) > 1:
            raise ModelError(f"{lines.path}: its .srew and .trew files are of different structures, {sorted(names)}")
        name = names.pop() if names else number or "reward"
        structures[name if name not in structures else f"{name} {number}"] = total
    return structures


def _by_transition(rewards: Entries, listed: Transitions, choice: Indices, path: Path) -> Floats:
    """Match each reward to the transitions with its state, choice and target."""
    size = len(listed.origin)
    pairs = np.concatenate([listed.origin << 31 | choice, rewards.origin << 31 | rewards.choice])
    keys = np.unique(pairs, return_inverse=True)[1] * len(listed.states) + np.concatenate(
        [listed.target, rewards.target]
    )
    keys = np.unique(keys, return_inverse=True)[1]
    amounts = np.zeros(len(keys))
    amounts[keys[size:]] = rewards.value
    for wrong, cause in (
        (~np.isin(keys[size:], keys[:size]), "the model has no such transition"),
        (amounts[keys[size:]] != rewards.value, "a later line gives this transition another reward"),
    ):
        if wrong.any():
            raise ModelError(f"{path}, line {rewards.line[wrong.argmax()]}: {cause}")
    return amounts[keys[:size]]
