"""The stages of a stepwise model in mdpkit's own file. Kernels check nothing, so every index is checked here."""

from typing import Any

import numpy as np

from mdpkit.chains.validation import SUM_TOLERANCE
from mdpkit.io.native.archive import Archive, dump_named, expect, expect_ascending
from mdpkit.linalg.arrays import Matrix, csr, row_totals
from mdpkit.linalg.operators.steps import Charge, Stage, Steps


def dump_steps(steps: Steps) -> dict[str, Any]:
    return {
        "period_count": steps.period_count,
        "pair_starts": steps.starts,
        "pair_actions": steps.pair_actions,
        "stages": [_dump_stage(stage) for stage in steps.stages],
    }


def load_steps(node: dict[str, Any], archive: Archive, states: int, actions: int) -> Steps:
    periods = node["period_count"]
    expect(type(periods) is int and periods > 0 and node["stages"], "its steps are empty")
    starts = archive.offsets(node["pair_starts"], periods * states).astype(np.int64)
    pair_actions = archive.indices(node["pair_actions"], int(starts[-1]), actions)
    expect(np.diff(starts).all(), "a state has no action")
    expect_ascending(pair_actions, starts, "the actions of a state")
    stages = _load_stages(node["stages"], archive, states, actions, periods)
    # In each period the first stage has a cell for every state and action.
    size = states * actions
    for period in range(periods):
        first, last = np.array(stages[0].span(period)) * stages[0].width
        expect(first == period * size and last == first + size, "its first step lacks states")
    steps = Steps(stages, starts, pair_actions, states, actions)
    for period in range(periods):
        # With no rewards, max over a of sum of p * -1 is minus the least sum of probabilities.
        least = -steps.backup(-np.ones(states), 0.0, starts[period * states :][:states], period).best
        expect((np.abs(least - 1) <= SUM_TOLERANCE).all(), "the probabilities of a period do not sum to 1")
    return steps


def _load_stages(nodes: list[dict[str, Any]], archive: Archive, states: int, actions: int, periods: int) -> list[Stage]:
    """Go backwards, since the size of each stage bounds the indices of the one before."""
    stages = []
    following = states
    width = 1
    for node in reversed(nodes):
        expect(node["width"] in (width, actions) and type(node["width"]) is int, "a step has the wrong width")
        width = node["width"]
        stage = _load_stage(node, archive, following // width, periods)
        stages.append(stage)
        following = stage.longest * width
    return stages[::-1]


def _dump_stage(stage: Stage) -> dict[str, Any]:
    matrix = stage.matrix
    return {
        "cells": len(stage.key),
        "keys": matrix.shape[0],
        "outcomes": matrix.shape[1],
        "carries": len(stage.index) // matrix.shape[1],
        "width": stage.width,
        "key": stage.key,
        "carry": stage.carry,
        "matrix": {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr},
        "index": stage.index,
        "period_starts": stage.periods,
        "charges": [_dump_charge(each) for each in stage.charges if each.amounts or each.counts or each.measures],
    }


def _dump_charge(charge: Charge) -> dict[str, Any]:
    tables = [*charge.amounts.values(), *charge.counts.values(), *charge.measures.values()]
    return {
        "keys": max(map(len, tables)),
        "key": charge.key,
        "amounts": dump_named(charge.amounts),
        "counts": dump_named(charge.counts),
        "measures": dump_named(charge.measures),
    }


def _load_stage(node: dict[str, Any], archive: Archive, following: int, periods: int) -> Stage:
    cells = node["cells"]
    keys = node["keys"]
    outcomes = node["outcomes"]
    carries = node["carries"]
    expect(min(cells, keys, outcomes, carries) > 0, "a step is empty")
    matrix = _load_chances(node["matrix"], archive, keys, outcomes)
    starts = None if node["period_starts"] is None else archive.offsets(node["period_starts"], periods)
    expect(starts is None or starts[-1] == cells, "the periods of a step do not cover its cells")
    charges = [_load_charge(item, archive, cells) for item in node["charges"]]
    key = archive.indices(node["key"], cells, keys)
    carry = archive.indices(node["carry"], cells, carries)
    index = archive.indices(node["index"], carries * outcomes, following)
    return Stage(key, carry, matrix, index, node["width"], charges, starts)


def _load_chances(node: dict[str, Any], archive: Archive, keys: int, outcomes: int) -> Matrix:
    """Each row is a distribution over the outcomes, or is empty."""
    indptr = archive.offsets(node["indptr"], keys)
    data = archive.floats(node["data"], int(indptr[-1]))
    matrix = csr(data, archive.indices(node["indices"], len(data), outcomes), indptr, outcomes)
    misses = np.abs(row_totals(matrix, data) - 1)[np.diff(indptr) > 0]
    expect(data.min() >= 0 and misses.max() <= SUM_TOLERANCE, "the probabilities of a step do not sum to 1")
    return matrix


def _load_charge(node: dict[str, Any], archive: Archive, cells: int) -> Charge:
    return Charge(
        key=archive.indices(node["key"], cells, node["keys"]),
        amounts=archive.named(node["amounts"], node["keys"]),
        counts=archive.named(node["counts"], node["keys"]),
        measures=archive.named(node["measures"], node["keys"]),
    )
