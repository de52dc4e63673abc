"""From a description to the core of a model, by the compiler that suits it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mdpkit.chains.validation import check_finite
from mdpkit.cores import core
from mdpkit.linalg.arrays import Array, Floats, Indices
from mdpkit.models.blueprint import Blueprint
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.models.compiler import Compiler, Movable
from mdpkit.models.core import ModelCore, Sense
from mdpkit.models.description import Description, reads_draws
from mdpkit.models.edge import Edge
from mdpkit.models.ledger import Ledger
from mdpkit.models.steps.compiler import StepCompiler
from mdpkit.models.steps.core import StepCore
from mdpkit.models.steps.periods import PeriodCore, compile_runs
from mdpkit.models.symmetry import check_symmetry
from mdpkit.models.timed import TimedCore
from mdpkit.states import Space
from mdpkit.states.exploration import Explorer
from mdpkit.states.lattice import Lattice, SparseGrid, grid_of
from mdpkit.states.outline import Outline
from mdpkit.states.variables import Rule, Variables, numbers

# States are explored for about so many pairs at a time.
EXPLORED_PAIRS = 250_000
# While exploring, steps are shown at most so many of a variable's values as its labels.
EXPLORED_LABELS = 10_000
# Until a model is solved, it needs so much for each state, each of its variables, and each number in its steps.
BYTES_PER_STATE = 300
BYTES_PER_VARIABLE = 32
BYTES_PER_STORED = 12.0


def build(
    blueprint: Blueprint, edge: Edge | None = None, grid: Movable | None = None, states: Space | None = None
) -> ModelCore:
    """Find the states, unless they are given with their grid, and compile the rules on them."""
    description = blueprint.description
    if edge is not None and description.is_stepwise:
        description = replace(description, steps=(*description.steps, edge.as_step()))
    if grid is None or states is None:
        grid, states = _find_states(description, blueprint.outline, edge)
    if blueprint.duration is None:
        return build_core(description, grid, states, blueprint.sense, edge)
    mean, fixed = blueprint.duration
    return build_timed(description, grid, states, blueprint.sense, mean, fixed=fixed, edge=edge)


def _find_states(description: Description, outline: Outline, edge: Edge | None) -> tuple[Movable, Space]:
    if outline.reachable:
        found, start = explore(description, Lattice("state", outline.variables, outline.where), outline.start, edge)
        return found, outline.space(found.columns, start)
    grid = grid_of("state", outline.variables, outline.where)
    return grid, outline.space(grid.columns, outline.start)


def build_core(description: Description, grid: Movable, states: Space, sense: Sense, edge: Edge | None) -> ModelCore:
    if description.is_stepwise:
        built = _core_of_steps(description, grid, states, sense)
    else:
        built = _core_of_events(description, grid, states, sense, edge)
    for vector in description.interchangeable if edge is None or edge.is_first else ():
        check_symmetry(vector, states, partial(_scores, description, grid, states, edge))
    return built


def build_timed(
    description: Description,
    grid: Movable,
    states: Space,
    sense: Sense,
    duration: Rule,
    *,
    fixed: bool,
    edge: Edge | None,
) -> TimedCore:
    """Flows and measures are per unit of time, so they are kept apart from what happens once a decision.

    A measure of what the steps drew is counted once a decision, like their amounts.
    """
    of_draws = {name: rule for name, rule in description.measures.items() if description.steps and reads_draws(rule)}
    lasting = {name: rule for name, rule in description.measures.items() if name not in of_draws}
    decisions = build_core(replace(description, flows={}, measures=of_draws), grid, states, sense, edge)
    layout = decisions.layout
    dwell = layout.owners if decisions.dwell is None else decisions.dwell
    state_view = core(states).view(dwell)
    action_view = core(layout.actions).view(layout.pair_actions)

    def on_pairs(kind: str, rules: Mapping[str, Rule]) -> dict[str, Floats]:
        amounts = {name: numbers(rule, f"{kind} {name!r}", state_view, action_view) for name, rule in rules.items()}
        for name, amount in amounts.items():
            check_finite(amount, f"{kind} {name!r}", layout.describe)
        return amounts

    flows = on_pairs("flow", description.flows)
    measures = on_pairs("measure", lasting)
    durations = numbers(duration, "the duration", state_view, action_view)
    return TimedCore(decisions, Ledger(flows, measures=measures or None), durations, fixed=fixed)


def explore(
    description: Description, lattice: Lattice, start: Any, edge: Edge | None
) -> tuple[SparseGrid, dict[str, Any]]:
    """Give the states that the start can lead to, and the start's variables."""
    explorer = Explorer(lattice, start)
    make_moves: Callable[[Indices], float]
    if description.is_stepwise:
        compiler = StepCompiler(description, _labels(lattice, explorer))
        make_moves = partial(_visit_steps, compiler, description, explorer)
    else:
        make_moves = Compiler(description, explorer, explorer, edge).visit
    bytes_per_state = BYTES_PER_STATE + BYTES_PER_VARIABLE * len(explorer.columns)

    def visit(states: Indices) -> float:
        return bytes_per_state * len(states) + make_moves(states)

    grid = explorer.explore(visit, batch=max(EXPLORED_PAIRS // len(description.actions), 1))
    return grid, {name: column[0] for name, column in explorer.columns.items()}


def _core_of_events(
    description: Description, grid: Movable, states: Space, sense: Sense, edge: Edge | None
) -> ModelCore:
    layout, pairs, ledger, menus = Compiler(description, grid, core(states), edge).compile(states)
    built = ModelCore(layout, pairs, ledger, sense, continuous=description.continuous)
    return ChoiceCore(built, menus) if menus else built


def _core_of_steps(description: Description, grid: Movable, states: Space, sense: Sense) -> ModelCore:
    compiler = StepCompiler(description, core(states).columns)
    compile_run = partial(compiler.compile, core(states).view(), locate=partial(_locate, grid))
    if description.periods:
        return PeriodCore(states, description.actions, compile_runs(compile_run, description.periods), sense)
    return StepCore(states, description.actions, compile_run(range(1)), sense)


def _scores(
    description: Description,
    grid: Movable,
    states: Space,
    edge: Edge | None,
    sample: Indices,
    shown: Mapping[str, Array],
    values: Floats,
) -> tuple[Floats, Indices]:
    """Score the pairs of states that the rules see as `shown`, and give where each state's begin."""
    if not description.is_stepwise:
        return Compiler(description, grid, core(states), edge).scores(sample, shown, values)
    compiler = StepCompiler(description, core(states).columns)
    steps = compiler.compile(Variables("state", shown), range(1), partial(_locate, grid))
    return steps.scores(values, 1.0), steps.starts


def _labels(lattice: Lattice, explorer: Explorer) -> dict[str, Array]:
    """Give some values of each variable before the states are known. One that follows from the others has none."""
    labels: dict[str, Array] = {name: np.zeros(0) for name in explorer.columns}
    for name, axis in lattice.axes.items():
        labels[name] = axis.at(np.arange(min(len(axis), EXPLORED_LABELS)))
    return labels


def _visit_steps(compiler: StepCompiler, description: Description, explorer: Explorer, states: Indices) -> float:
    """Make every move from some states, in every period. Give the bytes that the steps of one period take."""
    periods = description.periods or 1
    at_once = max(EXPLORED_PAIRS // len(states) // len(description.actions), 1)
    for first in range(0, periods, at_once):
        span = range(first, min(first + at_once, periods))
        steps = compiler.compile(explorer.view(states), span, partial(_locate, explorer))
    return BYTES_PER_STORED * steps.stored / len(span)


def _locate(grid: Movable, columns: Mapping[str, Array]) -> Indices:
    """Find the states with these variables, by setting all of them in state 0."""
    count = len(next(iter(columns.values())))
    return grid.move(np.zeros(count, np.int64), columns)
