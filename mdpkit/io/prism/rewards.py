"""The reward structures beside a .tra file."""

import re
from pathlib import Path

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.io.prism.entries import Entries, pair_keys, parse_entries
from mdpkit.io.prism.scanner import Scanner, check_count, parse_counts
from mdpkit.io.prism.states import parse_state_rewards
from mdpkit.io.transitions import Transitions
from mdpkit.linalg.arrays import Floats, Indices, Mask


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
    numbers = {number for number, kind in files if kind.endswith("rew")}
    for number in sorted(numbers, key=lambda text: int(text or 0)):
        names = set()
        total = np.zeros(len(listed.pair_states))
        for kind in ("srew", "trew"):
            if (number, kind) not in files:
                continue
            lines = Scanner(files[number, kind], encoding)
            amounts = _read_file(lines, kind, listed, choice, has_choices=has_choices, has_header=has_headers)
            with np.errstate(all="ignore"):  # what overflows is refused later, by name
                total += amounts
            names.update(re.findall(r'# Reward structure:? "([^"]+)"', "\n".join(lines.comments)))
        if len(names) > 1:
            raise ModelError(f"{lines.path}: its .srew and .trew files are of different structures, {sorted(names)}")
        name = names.pop() if names else number or "reward"
        structures[name if name not in structures else f"{name} {number}"] = total
    return structures


def _read_file(
    lines: Scanner, kind: str, listed: Transitions, choice: Indices, *, has_choices: bool, has_header: bool
) -> Floats:
    """Give each pair's amount from a .srew or a .trew file."""
    count = len(listed.states)
    header = []
    if has_header:
        length = 3 if has_choices and kind == "trew" else 2
        header = parse_counts(lines, lines.first(), (length,))
        if header[0] != count:
            raise lines.error(f"these are rewards for {header[0]:,} states, but the model has {count:,}")
    if kind == "srew":
        by_state, found = parse_state_rewards(lines, count)
        amounts = by_state[listed.pair_states]
    else:
        entries = parse_entries(lines, count, has_choices)
        found = len(entries.line)
        amounts = listed.expected(_by_transition(entries, listed, choice, lines.path))
    if header:
        check_count(lines, "rewards", header[-1], found)
    return amounts


def _by_transition(rewards: Entries, listed: Transitions, choice: Indices, path: Path) -> Floats:
    """Match each reward to the transitions with its state, choice and target."""
    # Number the transitions of both lists together, the pairs first so that no key overflows.
    pairs = np.concatenate([pair_keys(listed.origin, choice), pair_keys(rewards.origin, rewards.choice)])
    keys = _ranks(_ranks(pairs) * len(listed.states) + np.concatenate([listed.target, rewards.target]))
    of_model, of_rewards = np.split(keys, [len(listed.origin)])
    amounts = np.zeros(len(keys))
    amounts[of_rewards] = rewards.value

    def refuse(wrong: Mask, cause: str) -> None:
        if wrong.any():
            raise ModelError(f"{path}, line {rewards.line[wrong.argmax()]}: {cause}")

    refuse(~np.isin(of_rewards, of_model), "the model has no such transition")
    refuse(amounts[of_rewards] != rewards.value, "a later line gives this transition another reward")
    return amounts[of_model]


def _ranks(keys: Indices) -> Indices:
    return np.unique(keys, return_inverse=True)[1]
