"""The named flows, events and switches of a model in mdpkit's own file."""

from typing import Any

from mdpkit.io.native.archive import Archive, dump_named, expect
from mdpkit.linalg.arrays import Floats
from mdpkit.models.ledger import Event, Ledger, Switch


def dump_ledger(ledger: Ledger) -> dict[str, Any]:
    return {
        "flows": dump_named(ledger.flows),
        "events": [
            {"name": event.name, "rate": event.rate, "target": event.target, "amount": event.amount}
            for event in ledger.events
        ],
        "switches": [{"name": item.name, "active": item.active, "amount": item.amount} for item in ledger.switches],
        "dwell": ledger.dwell,
        "decision_rate": ledger.decision_rate,
    }


def load_ledger(node: dict[str, Any], archive: Archive, pairs: int, states: int) -> Ledger:
    def amount(item: dict[str, Any]) -> Floats | None:
        return None if item["amount"] is None else archive.floats(item["amount"], pairs)

    def rate(name: str) -> Floats:
        values = archive.floats(name, pairs)
        expect(values.min() >= 0, f"{name} holds a negative rate")
        return values

    flows = archive.named(node["flows"], pairs)
    events = tuple(
        Event(item["name"], rate(item["rate"]), archive.indices(item["target"], pairs, states), amount(item))
        for item in node["events"]
    )
    switches = tuple(
        Switch(item["name"], archive.array(item["active"], "b", pairs), amount(item)) for item in node["switches"]
    )
    if not switches:
        return Ledger(flows, events)
    return Ledger(flows, events, switches, archive.indices(node["dwell"], pairs, states), rate(node["decision_rate"]))
