"""From a description to the core of a model, by the compiler that suits it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mdpkit.chains.validation import check_finite
from mdpkit.cores import core
from mdpkit.errors import ModelError, warn
from mdpkit.linalg.arrays import Array, Floats, Indices
from mdpkit.models.compiler import Compiler, Movable
from mdpkit.models.core import ModelCore, Sense
from mdpkit.models.description import Description
from mdpkit.models.ledger import Ledger
from mdpkit.models.steps.compiler import StepCompiler
from mdpkit.models.steps.core import StepCore
from mdpkit.models.steps.periods import PeriodCore, compile_runs
from mdpkit.models.timed import TimedCore
from mdpkit.states import Space
from mdpkit.states.exploration import Explorer
from mdpkit.states.lattice import Lattice, SparseGrid
from mdpkit.states.variables import Rule, Variables, numbers
from mdpkit.states.vectors import Vector, positions

# States are explored for about so many pairs at a time.
EXPLORED_PAIRS = 250_000
# What a state needs beyond its variables and its pairs, until it is solved.
BYTES_PER_STATE = 300
SYMMETRY_SAMPLE = 32


def build_core(description: Description, grid: Movable, states: Space, sense: Sense) -> ModelCore:
    if description.is_stepwise:
        compiler = StepCompiler(description, core(states).columns)
        compile_run = partial(compiler.compile, core(states).view(), locate=partial(_locate, grid))
        if description.periods:
            built: ModelCore = PeriodCore(
                states, description.actions, compile_runs(compile_run, description.periods), sense
            )
        else:
            built = StepCore(states, description.actions, compile_run(range(1)), sense)
    else:
        parts = Compiler(description, grid, core(states)).compile(states)
        built = ModelCore(*parts, sense, continuous=description.continuous)
    for name, vector in description.variables.items():
        if isinstance(vector, Vector) and vector.interchangeable and not _is_symmetric(description, grid, states, name):
            warn(
                f"the positions of {name!r} are declared interchangeable, but the rules treat them differently. The "
                "model is right only if that is meant for positions which are always in ascending order"
            )
    return built


def build_timed(
    description: Description, grid: Movable, states: Space, sense: Sense, duration: Rule, *, fixed: bool
) -> TimedCore:
    decisions = build_core(replace(description, flows={}, measures={}), grid, states, sense)
    layout = decisions.layout
    views = (
        core(states).view(layout.owners if decisions.dwell is None else decisions.dwell),
        core(layout.actions).view(layout.pair_actions),
    )

    def on_pairs(kind: str, rules: Mapping[str, Rule]) -> dict[str, Floats]:
        amounts = {name: numbers(rule, f"{kind} {name!r}", *views) for name, rule in rules.items()}
        for name, amount in amounts.items():
            check_finite(amount, f"{kind} {name!r}", layout.describe)
        return amounts

    flows = Ledger(on_pairs("flow", description.flows), measures=on_pairs("measure", description.measures) or None)
    return TimedCore(decisions, flows, numbers(duration, "the duration", *views), fixed=fixed)


def explore(description: Description, lattice: Lattice, start: Any) -> tuple[SparseGrid, dict[str, Any]]:
    """Give the states that the start can lead to, and the start's variables."""
    explorer = Explorer(lattice, start)
    each = BYTES_PER_STATE + 32 * len(explorer.columns)
    labels = {name: axis.at(np.arange(min(len(axis), 10_000))) for name, axis in lattice.axes.items()}
    compiler = StepCompiler(description, {name: labels.get(name, np.zeros(0)) for name in explorer.columns})

    def visit(states: Indices) -> float:
        if not description.is_stepwise:
            return each * len(states) + Compiler(description, explorer, explorer).visit(states)
        periods, length = description.periods or 1, max(EXPLORED_PAIRS // len(states) // len(description.actions), 1)
        for first in range(0, periods, length):
            span = range(first, min(first + length, periods))
            steps = compiler.compile(explorer.view(states), span, partial(_locate, explorer))
        return each * len(states) + 12.0 * steps.stored / len(span)

    grid = explorer.explore(visit, max(EXPLORED_PAIRS // len(description.actions), 1))
    return grid, {name: column[0] for name, column in explorer.columns.items()}


def _locate(grid: Movable, columns: Mapping[str, Array]) -> Indices:
    return grid.move(np.zeros(len(next(iter(columns.values()))), np.int64), columns)


def _is_symmetric(description: Description, grid: Movable, states: Space, name: str) -> bool:
    """Shuffle the vector in some states. For any values, the best and the worst action must score as before."""
    generator, columns = np.random.default_rng(0), core(states).columns
    sample, values = generator.integers(len(states), size=SYMMETRY_SAMPLE), generator.random(len(states))
    names, plain = positions(name, columns), {each: column[sample] for each, column in columns.items()}
    shuffled = generator.permuted(np.column_stack([plain[each] for each in names]), axis=1)

    def extremes(shown: Mapping[str, Array]) -> Floats:
        if description.is_stepwise:
            steps = StepCompiler(description, columns).compile(
                Variables("state", shown), range(1), partial(_locate, grid)
            )
            scores, starts = steps.scores(values, 1.0), steps.starts
        else:
            scores, starts = Compiler(description, grid, core(states)).scores(sample, shown, values)
        return np.array([pick.reduceat(scores, starts[:-1]) for pick in (np.minimum, np.maximum)])

    try:
        return np.allclose(extremes(plain), extremes(plain | dict(zip(names, shuffled.T, strict=True))), 1e-9, 1e-9)
    except ModelError:
        return False
