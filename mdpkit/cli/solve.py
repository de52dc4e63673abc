"""``mdpkit solve``."""

from typing import Annotated, Any

from mdpkit import solvers
from mdpkit.chains import MarkovChain
from mdpkit.cli import options, sources
from mdpkit.cli.criteria import check_flags, criterion_of, limits_of
from mdpkit.cli.delivery import Answer, Delivery
from mdpkit.cli.hitting import hitting_answer
from mdpkit.cli.options import given, option, refuse
from mdpkit.cli.solutions import chain_answer, solution_answer
from mdpkit.cli.states import asking_for_start, start_of
from mdpkit.cli.status import Status
from mdpkit.cores import core
from mdpkit.errors import ConvergenceError, ModelError
from mdpkit.io.tables.writer import TABLE_WRITERS
from mdpkit.models import Model
from mdpkit.models.model import model_of_chain
from mdpkit.solvers import Criterion, Solution
from mdpkit.solvers.algorithms.methods import METHODS
from mdpkit.solvers.solving import first_cut, is_unbounded


def solve(
    source: options.Source,
    *,
    settings: options.Settings = None,
    discount: options.Discount = None,
    discount_rate: options.DiscountRate = None,
    horizon: options.Horizon = None,
    horizon_time: options.HorizonTime = None,
    total: options.Total = False,
    until: options.Until = None,
    reach: options.Reach = None,
    avoid: options.Avoid = None,
    hitting_time: Annotated[
        str | None, option("hitting_time", "STATES", "For a chain: the mean time until these states.")
    ] = None,
    at_most: Annotated[
        list[str] | None, option("at_most", "NAME=X", "Limit a measure, an event's rate or a part. Repeatable.")
    ] = None,
    at_least: Annotated[list[str] | None, option("at_least", "NAME=X", "The same, from below.")] = None,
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
    """Find a model's best policy, or a chain's steady state or hitting times.

    MODEL is a square table or a list of transitions (CSV, TSV, xlsx, JSON), a PRISM or Storm .tra file, a .mdpkit file,
    or a name from the gallery.
    Without a flag for another criterion, it is the long-run average.
    """
    inputs = sources.inputs(source, rewards)
    delivery = Delivery(as_json, output, report, others=inputs, suffixes=[*TABLE_WRITERS, ".mdpkit"], has_page=True)
    reading = given(encoding=encoding, decimal=decimal, sheet=sheet, time=time, rewards=rewards, sense=sense)
    reading |= given(normalize=normalize)
    criteria = given(discount=discount, discount_rate=discount_rate, horizon=horizon, total=total)
    criteria |= given(horizon_time=horizon_time, until=until, reach=reach, avoid=avoid)
    tuning = given(method=method, rtol=rtol, atol=atol, max_iterations=max_iterations, time_limit=time_limit)
    limits = given(at_most=limits_of("at_most", at_most), at_least=limits_of("at_least", at_least))

    loaded = sources.load(source, settings, reading, has_target=reach is not None)
    saved = loaded if isinstance(loaded, Solution) else None
    model = loaded.model if isinstance(loaded, Solution) else loaded
    # A model without a limit has its states only once it is solved, unless limits need the start before that.
    is_start_known = bool(limits) or not is_unbounded(model)
    first = start_of(first_cut(model).states, start) if is_start_known else None
    if isinstance(model, MarkovChain):
        refuse(limits, f"needs a model with actions, and {source} is a Markov chain")
        answer = _about_chain(source, model, hitting_time, criteria, tuning | given(report=report), first)
        if answer is not None:
            return delivery.send(answer)
        model = model_of_chain(model)
    else:
        refuse(given(hitting_time=hitting_time), f"needs a Markov chain, and {source} has actions; see --until")
    if saved is not None and not (criteria or tuning or limits):
        return delivery.send(solution_answer(source, saved, first))

    criterion = criterion_of(first_cut(model), criteria, None if saved is None else saved.criterion, sense)
    tuning |= _limit_options(first_cut(model), limits, saved, first)
    solution, failure = _attempt(model, criterion, tuning)
    return delivery.send(solution_answer(source, solution, start_of(solution.model.states, start), failure))


def _about_chain(
    source: str,
    chain: MarkovChain,
    hitting_time: str | None,
    criteria: dict[str, Any],
    solver_flags: dict[str, Any],
    first: int | None,
) -> Answer | None:
    """Answer what a chain can tell by itself; None if the question is for the solver."""
    has_rewards = bool(core(chain).activity.parts)
    target = given(hitting_time=hitting_time)
    if not (target or has_rewards) and "until" in criteria:
        target = {"until": criteria["until"]}
        criteria = {name: value for name, value in criteria.items() if name not in ("until", "total")}
    if target:
        refuse(criteria | solver_flags, "does not go with hitting times")
        ((name, text),) = target.items()
        return hitting_answer(source, chain, name, text, first)
    if not criteria:
        refuse(solver_flags, f"needs a criterion or a model with actions, and {source} is a Markov chain")
        return chain_answer(source, chain, first)
    check_flags(criteria, core(chain).continuous)
    if not (has_rewards or "reach" in criteria):
        refuse(criteria, f"adds up rewards, and {source} has none; for hitting times, use --hitting-time STATES")
    return None


def _limit_options(model: Model, limits: dict[str, Any], saved: Solution | None, first: int | None) -> dict[str, Any]:
    """Give the limits that were typed, or else those of the saved solution, and the start from which they hold."""
    start = None if first is None else model.states.label(first)
    if limits:
        return limits | {"start": start}
    limited = None if saved is None else core(saved).limited
    if not limited:
        return {}
    return {
        "at_most": {limit.name: limit.level for limit in limited.limits if limit.sign == 1},
        "at_least": {limit.name: limit.level for limit in limited.limits if limit.sign == -1},
        "start": limited.start if first is None else start,
    }


def _attempt(model: Model, criterion: Criterion, tuning: dict[str, Any]) -> tuple[Solution, str | None]:
    """Give the solution, or the best one so far with the reason why the solver stopped short."""
    try:
        return solvers.solve(model, criterion, **tuning), None
    except ModelError as error:
        raise asking_for_start(error, first_cut(model).states) from None
    except ConvergenceError as error:
        if not isinstance(error.result, Solution):
            raise
        return error.result, str(error)
