"""Truth by enumeration: every policy of a tiny model, valued with 200 digits."""

import itertools
from decimal import Decimal, localcontext

import numpy as np

import mdpkit as mk

# With so slight a discount, the values are totals, and times the discount they are gains.
VANISHING = Decimal("1e-70")


def awkward_arrays(random, *, stiff=False, total=False):
    """Draw weights, rewards and allowed pairs, with cycles, traps, ties and missing actions."""
    states, actions = random.integers(1, 6), random.integers(1, 4)
    weights = np.zeros((actions, states, states))
    for action, state in np.ndindex(actions, states):
        shares = [[8], [8], [4, 4], [1, 7], [1, 2, 5]][random.integers(5)]
        targets = random.integers(0, states, len(shares)) if random.random() < 0.85 else [state] * len(shares)
        np.add.at(weights[action, state], targets, np.array(shares) / 8)
    if stiff:
        weights *= 10.0 ** random.integers(-4, 5, weights.shape)
    rewards = random.integers(-3, 4, (states, actions)) * (1.0 if random.random() < 0.5 else random.random())
    if total:
        rewards = np.where(random.random(rewards.shape) < 0.3, rewards, -np.abs(rewards)) * (
            random.random(rewards.shape) < 0.6
        )
        weights[:, -1], rewards[-1] = np.eye(states)[-1], 0
    if actions > 1 and random.random() < 0.3:
        weights[1], rewards[:, 1] = weights[0], rewards[:, 0]
    allowed = random.random((states, actions)) < 0.7
    allowed[np.arange(states), random.integers(0, actions, states)] = True
    return weights, rewards * random.choice([1, 1, 1e-9, 1e9]), allowed


def earned(weights, rewards, policy, criterion):
    """Give what the policy earns from each state."""
    assert type(criterion) in (mk.Average, mk.Discounted, mk.Total), f"no exact answer for {criterion}"
    with localcontext(prec=200):
        scale, decay = Decimal(1), VANISHING
        if isinstance(criterion, mk.Discounted):
            scale = Decimal(1 if criterion.rate else criterion.factor)
            decay = Decimal(criterion.rate) if criterion.rate else 1 - scale
        rows = []
        for state, action in enumerate(policy):
            row = [-scale * Decimal(weight) for weight in weights[action][state]]
            row[state] += decay - sum(row)
            rows.append([*row, Decimal(rewards[state][action])])
        for pivot, pivot_row in enumerate(rows):
            pivot_row[:] = [entry / pivot_row[pivot] for entry in pivot_row]
            for row in rows:
                if row is not pivot_row and row[pivot]:
                    row[:] = [entry - row[pivot] * other for entry, other in zip(row, pivot_row, strict=True)]
        return np.array([row[-1] * (VANISHING if isinstance(criterion, mk.Average) else 1) for row in rows])


def best(weights, rewards, allowed, criterion, sense="max"):
    policies = itertools.product(*map(np.flatnonzero, allowed))
    every = np.array([earned(weights, rewards, policy, criterion) for policy in policies])
    return every.max(axis=0) if sense == "max" else every.min(axis=0)


def distance(first, second):
    return max(abs(Decimal(one) - Decimal(other)) for one, other in zip(first, second, strict=True))


def tied_arrays(random):
    """Draw a model of mostly certain moves and small whole rewards, which has many ties and end components."""
    states = random.integers(2, 6)
    weights = np.zeros((2, states, states))
    for action, state in np.ndindex(2, states):
        targets = random.integers(0, states, 2 if random.random() < 0.25 else 1)
        np.add.at(weights[action, state], targets, 1 / len(targets))
    return weights, random.integers(-2, 3, (states, 2)).astype(float), np.ones((states, 2), bool)
