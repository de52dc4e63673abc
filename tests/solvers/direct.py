"""Truth at a few thousand states: Howard's policy iteration, with every policy evaluated by a sparse direct solve."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

import mdpkit as mk


def _generator(matrix):
    """Give I - P in extended precision, without the cancellation that a chance of staying near 1 would bring."""
    moves = sp.csr_array(matrix - sp.diags_array(matrix.diagonal()))
    moves.eliminate_zeros()
    long = moves.astype(np.longdouble)
    return moves, sp.csr_array(sp.diags_array(long.sum(axis=1)) - long)


def _solve(matrix, right_side):
    factors, solution = splu(sp.csc_array(matrix).astype(float)), np.zeros(len(right_side), np.longdouble)
    for _ in range(4):
        solution += factors.solve((right_side - matrix @ solution).astype(float))
    return solution.astype(float)


def closed_classes(moves):
    labels = csgraph.connected_components(moves, connection="strong")[1]
    rows, columns = moves.nonzero()
    is_open = np.isin(labels, labels[rows[labels[rows] != labels[columns]]])
    return [np.flatnonzero(labels == label) for label in np.unique(labels[~is_open])], is_open


def stationary(matrix):
    """Give each closed class's states and distribution, and a mask of the transient states."""
    moves, generator = _generator(matrix)
    classes, transient = closed_classes(moves)
    shares = []
    for members in classes:
        equations = sp.vstack([generator[members][:, members].T[1:], np.ones((1, len(members)))])
        shares.append(_solve(equations, np.eye(1, len(members), len(members) - 1)[0]))
    return classes, shares, transient


def earned(matrix, rewards, criterion):
    """Give the figure that a chain earns from each state, and the values by which its actions are judged."""
    generator = _generator(matrix)[1]
    if isinstance(criterion, mk.Discounted):
        values = _solve(criterion.factor * generator + (1 - criterion.factor) * sp.eye_array(len(rewards)), rewards)
        return values, criterion.factor * values
    classes, shares, transient = stationary(matrix)
    gains, bias, free = np.zeros(len(rewards)), np.zeros(len(rewards)), np.ones(len(rewards), bool)
    for members, share in zip(classes, shares, strict=True):
        gains[members], free[members[share.argmax()]] = share @ rewards[members], False
    if transient.any():
        usual = gains[classes[0][0]]
        gains[transient] = usual + _solve(
            generator[transient][:, transient], -(generator @ ((gains - usual) * ~transient))[transient]
        )
    bias[free] = _solve(generator[free][:, free], (rewards - gains)[free])
    return (gains if isinstance(criterion, mk.Average) else bias), bias


def chain_of(matrices, policy):
    states = np.arange(len(policy))
    return sp.csr_array(sp.vstack(matrices, format="csr")[policy * len(policy) + states])


def best(matrices, rewards, criterion, policy):
    """Give the best figures, and those of the policy that the search starts from."""
    states, first = np.arange(len(policy)), None
    for _ in range(100):
        figures, values = earned(chain_of(matrices, policy), rewards[states, policy], criterion)
        first = figures if first is None else first
        merits = rewards + np.column_stack([matrix @ values - values for matrix in matrices])
        margin = 1e-13 * np.abs(values).max() + 1e-12
        if isinstance(criterion, mk.Average):
            climbs = np.column_stack([matrix @ figures - figures for matrix in matrices])
            merits, margin = (
                (climbs, 1e-13) if climbs.max() > 1e-13 else (np.where(climbs < -1e-13, -np.inf, merits), margin)
            )
        better = merits.max(axis=1) > merits[states, policy] + margin
        if not better.any():
            break
        policy = np.where(better, merits.argmax(axis=1), policy)
    return figures, first
