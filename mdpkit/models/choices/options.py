"""Set each option of an event beside each state-action pair, so that the event's rules see it as part of ``a``."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Indices, Mask, offsets
from mdpkit.models.description import EventRule
from mdpkit.models.layout import has_actions
from mdpkit.models.pairs import Pairs
from mdpkit.runtime.memory import require_memory
from mdpkit.states import Space

BYTES_PER_OPTION = 200.0


class Options(NamedTuple):
    """A row for each allowed option of each pair."""

    rows: Pairs
    pairs: Indices  # the pair of each row
    labels: Indices  # and the index of its option


def options_of(pairs: Pairs, rule: EventRule) -> Options:
    assert rule.options is not None
    what = f"event {rule.name!r}"
    width = len(rule.options)
    require_memory(BYTES_PER_OPTION * len(pairs) * width, f"{what}, with {width:,} options in {len(pairs):,} pairs,")
    every = _with_options(pairs, rule.options, np.ones((len(pairs), width), bool))
    if rule.allow is None:
        return every

    allowed = every.rows.holds(rule.allow, f"allow of {what}").reshape(-1, width)
    lacking = ~allowed.any(axis=1)
    if lacking.any() and rule.flow is None:
        # Where the event cannot fire and nothing is paid, there is nothing to decide.
        may_fire = every.rows.holds(rule.before_draws, f"when of {what}").reshape(-1, width).any(axis=1)
        allowed[lacking & ~may_fire] = True
        lacking &= may_fire
    if lacking.any():
        raise ModelError(f"{what} has no allowed option {pairs.place(int(lacking.argmax()))}")
    return _with_options(pairs, rule.options, allowed)


def _with_options(pairs: Pairs, options: Space, allowed: Mask) -> Options:
    origins, labels = np.nonzero(allowed)
    actions = pairs.description.actions
    rows = replace(
        pairs,
        description=replace(pairs.description, actions=_beside(actions, options)),
        starts=offsets(allowed.sum(axis=1))[pairs.starts],
        owners=pairs.owners[origins],
        choices=pairs.choices[origins].astype(np.int64) * len(options) + labels,
        at=pairs.at[origins],
        unsorted={name: column[origins] for name, column in pairs.unsorted.items()},
    )
    return Options(rows, origins, labels.astype(np.int32))


def _beside(actions: Space, options: Space) -> Space:
    """Give every combination of an action and an option."""
    if not has_actions(actions):
        return options
    columns = {name: np.repeat(column, len(options)) for name, column in actions.variables.items()}
    columns |= {name: np.tile(column, len(actions)) for name, column in options.variables.items()}
    return Space(columns, kind="action")
