"""``mdpkit prove``."""

from typing import Annotated

import typer

from mdpkit.cli import options, sources, terminal
from mdpkit.cli.delivery import Answer, Delivery, as_path
from mdpkit.cli.options import option
from mdpkit.cli.status import Status
from mdpkit.display import summary
from mdpkit.io.atomic import check_writable
from mdpkit.io.tables.writer import TABLE_WRITERS


def prove(
    source: Annotated[str, typer.Argument(metavar="MODEL", help="A name from the gallery.", show_default=False)],
    *,
    settings: options.Settings = None,
    certificate: Annotated[
        str | None, option("certificate", "FILE.json", "Also write the certificate, which can be checked again.")
    ] = None,
    as_json: options.Json = False,
    output: Annotated[
        str | None, option("output", "FILE", "Also write the theorem: .md, .tex or .json; or its table: .csv or .xlsx.")
    ] = None,
) -> Status:
    """Prove what can be proved of a gallery model's values and best policy, for all its rates at once.

    What is not proved is open, which does not mean false.
    """
    from mdpkit.proofs import Proof

    suffixes = [*TABLE_WRITERS, ".md", ".tex"]
    delivery = Delivery(as_json, output, others={"--certificate": certificate}, suffixes=suffixes)
    if certificate is not None:
        check_writable(as_path("--certificate", certificate))
    proof = Proof(sources.description(source, settings))
    title, *lines = summary(proof)
    table = proof.to_frame()

    def show() -> None:
        terminal.say(title, bold=True)
        terminal.say(*lines)
        if len(table):
            terminal.table({str(name): column.tolist() for name, column in table.items()})

    status = delivery.send(
        Answer(
            show=show,
            record=lambda: {"model": source, "theorem": [line.strip() for line in lines], "inequalities": table},
            table=proof.to_frame,
            texts={".md": proof.to_markdown, ".tex": proof.to_latex},
        )
    )
    if certificate is not None:
        proof.save(certificate)
    return status
