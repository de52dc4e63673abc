"""Let a process end when it comes to some states."""

from dataclasses import replace

import numpy as np

from mdpkit.cores import core
from mdpkit.linalg.arrays import Mask, csr, keep_entries, offsets
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.models import Model
from mdpkit.solvers.engine.problem import Problem


def stopped(model: Model, problem: Problem, stops: Mask) -> Problem:
    """Empty the rows of the stops. A pair that switches into one goes straight there, and pays only for the switch."""
    inside = core(model)
    pairs = problem.pairs
    is_over = np.pad(stops, (0, pairs.state_count - len(stops)))[pairs.owners]
    arrives = np.zeros(len(is_over), bool)
    if inside.dwell is not None:
        own = slice(len(inside.dwell))  # the model's own pairs come first
        arrives[own] = stops[inside.dwell] & ~is_over[own]
    goes_on = ~(is_over | arrives)
    matrix = keep_entries(pairs.matrix, np.repeat(goes_on, np.diff(pairs.matrix.indptr)))
    rewards = np.where(is_over, 0.0, problem.rewards)
    if inside.dwell is not None and arrives.any():
        switching = np.flatnonzero(arrives)
        paces = inside.paces(0.0)[switching]
        paces[paces == 0] = inside.scale
        matrix = matrix + csr(paces / problem.scale, inside.dwell[switching], offsets(arrives), pairs.state_count)
        amounts = np.broadcast_to(inside.switch_amounts(), len(inside.dwell))[switching]
        rewards[arrives] = paces * inside.sign * amounts
    return replace(problem, pairs=PairMatrix(matrix, pairs.starts), rewards=rewards)
