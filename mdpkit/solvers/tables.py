"""A solution's policy, as a table and in words."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import counted
from mdpkit.linalg.arrays import Floats
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models import Model
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers.core import SolutionCore
from mdpkit.states import Space
from mdpkit.states.cuts import trusted

if TYPE_CHECKING:
    import pandas as pd

SHOWN_DRAWS = 5


def policy_table(solution: SolutionCore, values: Floats, times: Floats | None) -> pd.DataFrame:
    """For a plan, `values` has a row for each period and one for the end."""
    model = solution.objective.model
    count = len(model.states)
    indices = solution.indices
    states = np.arange(count)  # of each row of the table
    columns: dict[str, Any] = {}
    chances = {}
    if solution.objective.has_plan:
        require_memory(8.0 * (len(model.states.variables) + 3) * indices.size, f"a table of {indices.size:,} rows")
        indices = indices.reshape(-1, *indices.shape[2:])
        values = values[:-1].ravel()
        periods, states = np.divmod(np.arange(len(indices)), count)
        columns["period"] = periods
        if times is not None:
            columns["from_time"] = times[periods]
            columns["to_time"] = times[periods + 1]
    elif solution.mix is not None:
        states = solution.mix.owners
        indices = core(model).indices_of(solution.mix.rows)
        values = values[states]
        chances = {"probability": solution.mix.weights}
    results = {"value": values}
    if solution.gains is not None:
        results["gain"] = solution.gains[states]
    for group in (core(model).columns_of(indices), chances, results):
        for name, column in group.items():
            columns[f"{name}_" if name in columns else name] = column
    frame = core(model.states).frame(columns, states)
    is_trusted = trusted(model.states)[states]
    return frame if is_trusted.all() else frame[is_trusted].reset_index(drop=True)


def draws_in_words(model: Model, mix: Mix) -> list[str]:
    drawing = np.flatnonzero(np.diff(mix.starts) > 1)
    lines = []
    for state in drawing[:SHOWN_DRAWS]:
        own = slice(mix.starts[state], mix.starts[state + 1])
        columns = core(model).columns_of(core(model).indices_of(mix.rows[own]))
        if isinstance(core(model), ChoiceCore):  # of its many decisions, only those that are drawn are named
            columns = {name: column for name, column in columns.items() if len(set(column)) > 1}
        actions = core(Space(columns, kind="action"))
        choices = (f"{actions.describe(row)} with chance {chance:.6g}" for row, chance in enumerate(mix.weights[own]))
        lines.append(f"In {core(model.states).describe(state)}, draw at each decision: {', '.join(choices)}")
    if len(drawing) > SHOWN_DRAWS:
        lines.append(f"It draws in {counted(len(drawing), 'state')} in all")
    return lines
