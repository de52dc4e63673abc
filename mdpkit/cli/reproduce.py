"""``mdpkit reproduce``."""

from mdpkit import rental
from mdpkit.cli import options, terminal
from mdpkit.cli.delivery import Answer, Delivery, frame
from mdpkit.cli.status import Status
from mdpkit.cli.terminal import Figure, figure


def reproduce(*, as_json: options.Json = False, output: options.Output = None) -> Status:
    """Compute the rental paper's tables beside the printed ones."""
    delivery = Delivery(as_json, output)
    tables = rental.reproduce()
    return delivery.send(
        Answer(
            show=lambda: _show(list(tables.values())),
            record=lambda: {name: table.to_dict() for name, table in tables.items()},
            table=lambda: frame({"table": name} | row for name, table in tables.items() for row in table.rows),
        )
    )


def _show(tables: list[rental.ReproducedTable]) -> None:
    for place, table in enumerate(tables):
        rows = table.rows
        if place > 0:
            terminal.say("")
        terminal.say(table.title, bold=True)
        terminal.table(
            {
                "row": [row["example"] for row in rows],
                "varied": [row["varied"] for row in rows],
                "value": [row["value"] for row in rows],
                "profit\nhere": [figure(row["profit"], ".3f") for row in rows],
                "profit\npaper": [figure(row["printed_profit"], ".3f") for row in rows],
                "batch\nhere": [row["batch_size"] for row in rows],
                "batch\npaper": [row["printed_batch_size"] for row in rows],
                "return\nhere": [
                    Figure("never") if row["return_point"] is None else row["return_point"] for row in rows
                ],
                "return\npaper": [row["printed_return_point"] for row in rows],
                "same": ["yes" if row["agrees"] else "NO" for row in rows],
            }
        )
        terminal.say("", *table.notes)
