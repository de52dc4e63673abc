"""``mdpkit solve``."""

from typing import Annotated

from mdpkit import solvers
from mdpkit.chains import MarkovChain
from mdpkit.cli import options, sources
from mdpkit.cli.delivery import Delivery
from mdpkit.cli.options import given, option, refuse
from mdpkit.cli.solutions import chain_answer, solution_answer
from mdpkit.cli.status import Status
from mdpkit.errors import ConvergenceError
from mdpkit.io.tables.writer import TABLE_WRITERS
from mdpkit.solvers import Solution
from mdpkit.solvers.solving import METHODS


def solve(
    source: options.Source,
    *,
    settings: options.Settings = None,
    discount: options.Discount = None,
    discount_rate: options.DiscountRate = None,
    horizon: options.Horizon = None,
    total: options.Total = False,
    method: Annotated[str | None, option("method", "NAME", f"auto (the default), {', '.join(METHODS)}.")] = None,
    rtol: options.Rtol = None,
    atol: Annotated[float | None, option("atol", "X", "The absolute error allowed; 0 by default.")] = None,
    max_iterations: Annotated[int | None, option("max_iterations", "N", "Stop after so many iterations.")] = None,
    time_limit: Annotated[float | None, option("time_limit", "SECONDS", "Stop iterating after so long.")] = None,
    start: Annotated[
        str | None, option("start", "STATE", "Where the process starts: a label, or NAME=VALUE,NAME=VALUE.")
    ] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    time: options.Time = None,
    rewards: options.Rewards = None,
    sense: options.Sense = None,
    normalize: options.Normalize = False,
    as_json: options.Json = False,
    output: Annotated[
        str | None, option("output", "FILE", "Also write the results: .csv, .tsv, .xlsx, .json or .mdpkit.")
    ] = None,
    report: options.Report = None,
) -> Status:
    """Find a model's best policy, or a chain's steady state.

    MODEL is a square table or a list of transitions (CSV, TSV, xlsx), a PRISM or Storm .tra file, a .mdpkit file,
    or a name from the gallery.
    Without --discount, --discount-rate, --horizon or --total, the criterion is the long-run average.
    """
    delivery = Delivery(
        as_json, output, report, others={"the model": source}, suffixes=[*TABLE_WRITERS, ".mdpkit"], has_page=True
    )
    reading = given(encoding=encoding, decimal=decimal, sheet=sheet, time=time, rewards=rewards, sense=sense)
    reading |= given(normalize=normalize)
    criteria = given(discount=discount, discount_rate=discount_rate, horizon=horizon, total=total)
    tuning = given(method=method, rtol=rtol, atol=atol, max_iterations=max_iterations, time_limit=time_limit)
    thing = sources.load(source, settings, reading)
    model = thing.model if isinstance(thing, Solution) else thing
    first = sources.start_of(model.states, start)
    if isinstance(model, MarkovChain):
        refuse(criteria | tuning | given(report=report), f"needs a model with actions, and {source} is a Markov chain")
        return delivery.send(chain_answer(source, model, first))
    if isinstance(thing, Solution) and not criteria and not tuning:
        return delivery.send(solution_answer(source, thing, first))
    criterion = sources.criterion_of(model, criteria, thing.criterion if isinstance(thing, Solution) else None)
    try:
        solution, failure = solvers.solve(model, criterion, **tuning), None
    except ConvergenceError as error:
        if not isinstance(error.result, Solution):
            raise
        solution, failure = error.result, str(error)
    return delivery.send(solution_answer(source, solution, first, failure))
