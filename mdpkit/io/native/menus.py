"""The options of an event in mdpkit's own file."""

from typing import Any

import numpy as np

from mdpkit.io.native.archive import Archive, expect, expect_ascending
from mdpkit.io.native.ledgers import dump_ledger, load_ledger
from mdpkit.io.native.matrices import dump_matrix, load_matrix
from mdpkit.io.native.spaces import dump_space, load_space
from mdpkit.linalg.arrays import run_of_each
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.models.choices.menu import Menu
from mdpkit.models.core import ModelCore


def dump_menu(menu: Menu) -> dict[str, Any]:
    return {
        "event": menu.event,
        "options": dump_space(menu.options),
        "starts": menu.starts,
        "labels": menu.labels,
        "matrix": dump_matrix(menu.rates.matrix),
        **dump_ledger(menu.ledger),
    }


def with_menus(base: ModelCore, nodes: list[dict[str, Any]], archive: Archive) -> ChoiceCore:
    expect(base.continuous and not base.clock_rate, "it has choices at events in discrete time")
    menus = [_load_menu(node, archive, base) for node in nodes]
    expect(menus and len({menu.event for menu in menus}) == len(menus), "its choices lack events of their own")
    return ChoiceCore(base, menus)


def _load_menu(node: dict[str, Any], archive: Archive, base: ModelCore) -> Menu:
    layout = base.layout
    event = node["event"]
    options = load_space(node["options"], archive, "action")
    starts = archive.offsets(node["starts"], len(layout.pair_actions)).astype(np.int64)
    expect(np.diff(starts).min() > 0, f"event {event!r} lacks an option somewhere")
    labels = archive.indices(node["labels"], int(starts[-1]), len(options))
    expect_ascending(labels, starts, f"the options of event {event!r}")
    pairs = run_of_each(starts)

    def describe(row: int) -> str:
        return f"event {event!r} for {layout.describe(pairs[row])}"

    rates = load_matrix(node["matrix"], archive, starts[layout.starts], layout.states, describe, continuous=True)
    ledger = load_ledger(node, archive, len(labels), len(layout.states))
    expect({item.name for item in ledger.events} == {event}, f"the options of event {event!r} are those of another")
    expect((ledger.dwell is None) == (base.dwell is None), f"event {event!r} has other switches than its model")
    return Menu(event, options, starts, labels, rates, ledger)
