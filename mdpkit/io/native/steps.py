"""The stages of a stepwise model in mdpkit's own file. Kernels check nothing, so every index is checked here."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mdpkit.chains.validation import SUM_TOLERANCE
from mdpkit.io.native.archive import Archive, expect, expect_ascending
from mdpkit.linalg.arrays import Floats, csr, row_totals
from mdpkit.linalg.operators.steps import Charge, Stage, Steps


def dump_steps(steps: Steps) -> dict[str, Any]:
    return {
        "period_count": steps.period_count,
        "pair_starts": steps.starts,
        "pair_actions": steps.pair_actions,
        "stages": [_dump_stage(stage) for stage in steps.stages],
    }


def load_steps(node: dict[str, Any], archive: Archive, states: int, actions: int) -> Steps:
    periods, stages = node["period_count"], list[Stage]()
    expect(type(periods) is int and periods > 0 and node["stages"], "its steps are empty")
    starts = archive.offsets(node["pair_starts"], periods * states).astype(np.int64)
    pair_actions = archive.indices(node["pair_actions"], int(starts[-1]), actions)
    expect(np.diff(starts).all(), "a state has no action")
    expect_ascending(pair_actions, starts, "the actions of a state")
    following, width = states, 1
    for item in reversed(node["stages"]):
        expect(item["width"] in (width, actions) and type(item["width"]) is int, "a step has the wrong width")
        width = item["width"]
        stages.insert(0, stage := _load_stage(item, archive, following // width, periods))
        following = stage.longest * width
    first = np.array([stage.span(period) for period in range(periods)]) * width
    expect((first == states * actions * (np.arange(periods)[:, None] + [0, 1])).all(), "its first step lacks states")
    steps = Steps(stages, starts, pair_actions, states, actions)
    for period in range(periods):
        least = -steps.backup(-np.ones(states), 0.0, starts[period * states :][:states], period).best
        expect((np.abs(least - 1) <= SUM_TOLERANCE).all(), "the probabilities of a period do not sum to 1")
    return steps


def _dump_stage(stage: Stage) -> dict[str, Any]:
    def named(tables: Mapping[str, Floats]) -> list[dict[str, Any]]:
        return [{"name": name, "amount": table} for name, table in tables.items()]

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
        "charges": [
            {
                "keys": max(map(len, [*charge.amounts.values(), *charge.counts.values(), *charge.measures.values()])),
                "key": charge.key,
                "amounts": named(charge.amounts),
                "counts": named(charge.counts),
                "measures": named(charge.measures),
            }
            for charge in stage.charges
            if charge.amounts or charge.counts or charge.measures
        ],
    }


def _load_stage(node: dict[str, Any], archive: Archive, following: int, periods: int) -> Stage:
    cells, keys, outcomes, carries = (node[name] for name in ("cells", "keys", "outcomes", "carries"))
    expect(min(cells, keys, outcomes, carries) > 0, "a step is empty")
    indptr = archive.offsets(node["matrix"]["indptr"], keys)
    data = archive.floats(node["matrix"]["data"], int(indptr[-1]))
    matrix = csr(data, archive.indices(node["matrix"]["indices"], len(data), outcomes), indptr, outcomes)
    misses = np.abs(row_totals(matrix, data) - 1)[np.diff(indptr) > 0]
    expect(data.min() >= 0 and misses.max() <= SUM_TOLERANCE, "the probabilities of a step do not sum to 1")
    starts = None if node["period_starts"] is None else archive.offsets(node["period_starts"], periods)
    expect(starts is None or starts[-1] == cells, "the periods of a step do not cover its cells")
    charges = [
        Charge(
            archive.indices(item["key"], cells, item["keys"]),
            *(
                {each["name"]: archive.floats(each["amount"], item["keys"]) for each in item[kind]}
                for kind in ("amounts", "counts", "measures")
            ),
        )
        for item in node["charges"]
    ]
    key, carry = archive.indices(node["key"], cells, keys), archive.indices(node["carry"], cells, carries)
    index = archive.indices(node["index"], carries * outcomes, following)
    return Stage(key, carry, matrix, index, node["width"], charges, starts)
