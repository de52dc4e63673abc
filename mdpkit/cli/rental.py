"""``mdpkit rental``."""

import inspect
from dataclasses import fields
from typing import Annotated, Any

import typer

from mdpkit.cli import options, plans
from mdpkit.cli.cases import gather
from mdpkit.cli.delivery import Answer, Delivery, frame
from mdpkit.cli.options import given, option, refuse
from mdpkit.cli.questions import Question, answer_all, answer_one
from mdpkit.cli.status import Status
from mdpkit.errors import ModelError
from mdpkit.plot import report as report_page
from mdpkit.rental import Scenario
from mdpkit.rental.scenario import positive_number, whole_number

Scenarios = Annotated[
    str | None, typer.Argument(metavar="SCENARIOS", help="A table with a scenario in each row.", show_default=False)
]
Range = Annotated[
    bool | None,
    typer.Option(
        "--range/--no-range",
        help="Find the outside rents for which the plan stays best; by default only for a single scenario.",
        show_default=False,
    ),
]
Vary = Annotated[
    list[str] | None,
    option("vary", "NAME=VALUES", "Try START:STOP:STEP, with STOP included, or a list such as 1,2,5. Repeatable."),
]


def rental(
    scenarios: Scenarios = None,
    *,
    example: Annotated[bool, option("example", None, "Take the paper's example for whatever is not given.")] = False,
    max_batch_size: Annotated[int | None, option("max_batch_size", "N", "Search no batch larger than this.")] = None,
    stepwise: Annotated[
        bool, option("stepwise", None, "Search as the paper does: from 1 up to the first peak.")
    ] = False,
    wants_range: Range = None,
    theory: Annotated[bool, option("theory", None, "Check the paper's assumption, lemmas and theorem.")] = False,
    discount_rate: Annotated[
        float | None, option("discount_rate", "RATE", "For --theory; half the service rate by default.")
    ] = None,
    vary: Vary = None,
    jobs: Annotated[int | None, option("jobs", "N", "Share the scenarios among so many local processes.")] = None,
    scheduler: Annotated[str | None, option("scheduler", "ADDRESS", "Send the scenarios to a Dask cluster.")] = None,
    resume: Annotated[
        str | None, option("resume", "FILE", "Keep finished scenarios here, and do not repeat them.")
    ] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: options.Json = False,
    output: options.Output = None,
    report: options.Report = None,
    **parameters: Any,
) -> Status:
    """Plan a rental fleet: how many items to hire, and when.

    Gives the best batch size, the return point, the profit and the share of customers lost. Use one unit of money
    and one unit of time throughout. Flags win over the scenario file, and the file over --example.
    """
    delivery = Delivery(
        as_json, output, report, others={"the scenario file": scenarios, "--resume": resume}, has_page=True
    )
    reading = given(encoding=encoding, decimal=decimal, sheet=sheet)
    cases = gather(scenarios, example, given(**parameters), vary, reading)
    first = cases[0]
    is_list = scenarios is not None or bool(vary)
    is_one = len(cases) == 1

    workers = given(jobs=jobs, scheduler=scheduler, resume=resume)
    if not is_list:
        refuse(workers, "needs a scenario file or --vary")
    if not is_one and report is not None:
        raise ModelError(f"--report is for one scenario, not {len(cases):,}")
    if all(case.scenario.batch_size is not None for case in cases):
        searching = given(max_batch_size=max_batch_size, stepwise=stepwise)
        refuse(searching, "has nothing to search: the batch size is given")
    if not theory:
        refuse(given(discount_rate=discount_rate), "applies only to --theory; plans are for the long-run average")

    if wants_range is None:
        wants_range = is_one and first.scenario.max_loss is None
    question = Question(
        max_batch_size=None if max_batch_size is None else whole_number("--max-batch-size", max_batch_size, 1),
        stepwise=stepwise,
        wants_range=wants_range,
        wants_theory=theory,
        discount_rate=None if discount_rate is None else positive_number("--discount-rate", discount_rate),
    )
    if is_list:
        records = answer_all(cases, question, workers)
        plan = None
    else:
        record, plan = answer_one(first, question)
        records = [record]
    failures = [f"{case.title}: {each['error']}" for case, each in zip(cases, records, strict=True) if each["error"]]
    return delivery.send(
        Answer(
            show=lambda: plans.show_one(records[0]) if is_one else plans.show_many(records, named=bool(scenarios)),
            record=lambda: records if is_list else records[0],
            table=lambda: frame(map(plans.flat, records)),
            page=None if failures else lambda: report_page(plan or question.plan(first.scenario)),
            failures=failures,
        )
    )


def _with_scenario_flags(signature: inspect.Signature) -> inspect.Signature:
    """Put a flag for each field of `Scenario` in the place of ``**parameters``."""
    scenarios, example, *others, _ = signature.parameters.values()
    flags = []
    for field in fields(Scenario):
        is_count = field.type in (int, int | None)
        meaning = field.metadata["help"]
        default = f"; {field.default:g} by default" if isinstance(field.default, int | float) else ""
        described = option(field.name, "N" if is_count else "X", f"{meaning[0].upper()}{meaning[1:]}{default}.")
        annotation = Annotated[int | None, described] if is_count else Annotated[float | None, described]
        flags.append(example.replace(name=field.name, default=None, annotation=annotation))
    return signature.replace(parameters=[scenarios, example, *flags, *others])


rental.__signature__ = _with_scenario_flags(inspect.signature(rental))  # type: ignore[attr-defined]
