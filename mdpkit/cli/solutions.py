"""A solution or a steady state, as text and as a record."""

from typing import Any

from mdpkit.chains import MarkovChain, SteadyState
from mdpkit.cli import terminal
from mdpkit.cli.criteria import criterion_record
from mdpkit.cli.delivery import Answer
from mdpkit.cli.sources import describe
from mdpkit.cli.states import asking_for_start, state_text
from mdpkit.cores import core
from mdpkit.display import footnotes, printable, summary
from mdpkit.display.result import SHOWN_ROWS
from mdpkit.errors import MdpkitError, ModelError, counted
from mdpkit.io.strict_json import frame_columns
from mdpkit.plot import report
from mdpkit.plot.pages.wording import decisions_in_words
from mdpkit.solvers import Solution
from mdpkit.states import Space
from mdpkit.states.cuts import is_cut_by_solver, own_names, trusted

UNFINISHED = "Not converged: the best result so far"
SHOWN_RULES = 14


def chain_answer(source: str, chain: MarkovChain, start: int | None) -> Answer:
    steady = _steady_state(chain, start)

    def show() -> None:
        origin = ""
        if start is not None and len(chain.closed_classes()) > 1:
            origin = f", starting from {state_text(chain.states, start)}"
        terminal.say(
            f"Steady state of a {chain.time}-time Markov chain of {counted(len(chain.states), 'state')}{origin}"
        )
        _show_statistics(steady)
        rows = steady.to_frame()
        if len(rows) > SHOWN_ROWS:
            _show_rows(rows.nlargest(SHOWN_ROWS // 3, rows.columns[-1]), chain.states)
            terminal.say("These are the likeliest states; --output or --json gives all.")
        else:
            _show_rows(rows, chain.states)

    def record() -> dict[str, Any]:
        about = describe(source, chain) | {"start": variables_of(chain.states, start)}
        return about | {"steady_state": _steady_record(steady), "error": None}

    return Answer(show=show, record=record, table=steady.to_frame, stored=chain)


def solution_answer(source: str, solution: Solution, start: int | None, failure: str | None = None) -> Answer:
    states = solution.model.states
    objective = core(solution).objective
    noun = objective.noun
    amounts = core(solution).outcome[trusted(states)]
    is_same = amounts.min() == amounts.max()
    amount = amounts[0] if is_same else None
    if start is not None:
        amount = core(solution).outcome[start]
    steady = None
    if objective.has_long_run and not failure:
        try:
            steady = _steady_state(solution.chain, start)
        except MdpkitError as error:
            terminal.warn(f"the steady state is left out: {error}")

    def show() -> None:
        headline, method = summary(solution)
        if failure:
            terminal.say(UNFINISHED, bold=True)
        terminal.say(headline, bold=True)
        if start is not None and not is_same:
            terminal.say(f"Starting from {state_text(states, start)}: {amount:.10g}")
        terminal.say(method.replace("Solved", "Stopped", 1) if failure else method, "")
        _show_policy(solution, has_one_gain=objective.has_gain and is_same)
        if steady is not None:
            _show_statistics(steady)

    def record() -> dict[str, Any]:
        return describe(source, solution.model) | {
            "criterion": criterion_record(objective),
            "start": variables_of(states, start),
            noun: amount,
            f"{noun}_min": amounts.min(),
            f"{noun}_max": amounts.max(),
            "error_bound": solution.error_bound,
            "cut_error": solution.cut_error,
            "method": solution.method,
            "iterations": solution.iterations,
            "policy": solution.to_frame(),
            **_limits(solution),
            "steady_state": None if steady is None else _steady_record(steady),
            "error": failure,
        }

    return Answer(
        show=show,
        record=record,
        table=solution.to_frame,
        page=lambda: report(solution, title=UNFINISHED if failure else None),
        stored=solution,
        failures=[failure] if failure else [],
    )


def _show_policy(solution: Solution, *, has_one_gain: bool) -> None:
    if solution.period_policies is not None:
        terminal.say("In the first period, period 0:")
    has_choices = core(solution).rows.ndim > 1
    if has_choices or len(solution.model.actions) > 1:
        rules = decisions_in_words(solution)
        if has_choices and len(rules) > SHOWN_RULES:
            rules[SHOWN_RULES:] = ["...; --output or --json gives every choice in every state."]
        terminal.say(*rules)
    if len(solution.model.actions) > 1 or has_choices or is_cut_by_solver(solution.model.states):
        terminal.say(*(f"{line}." for line in footnotes(solution)))
    rows = solution.to_frame()
    if has_one_gain:  # the last column would repeat it in every row
        rows = rows.iloc[:, :-1]
    if not has_choices:  # with a column for each event, a few rows would say less than the words above
        show_first_rows(rows, solution.model.states)
        if core(solution).objective.has_gain:
            terminal.say("The values are relative: only their differences matter.")


def show_first_rows(rows: Any, states: Space) -> None:
    if len(rows) > SHOWN_ROWS:
        _show_rows(rows.head(SHOWN_ROWS // 3), states)
        terminal.say(f"... of {len(rows):,} rows; --output or --json gives all.")
    else:
        _show_rows(rows, states)


def _limits(solution: Solution) -> dict[str, Any]:
    limited = core(solution).limited
    if limited is None:
        return {}
    records = []
    for limit, attained, price in zip(limited.limits, limited.attained, limited.prices, strict=True):
        side = "at_most" if limit.sign > 0 else "at_least"
        records.append({"name": limit.name, side: limit.level, "attained": attained, "price": price})
    return {"limits": records, "deterministic_loss": limited.loss}


def _steady_state(chain: MarkovChain, start: int | None) -> SteadyState:
    try:
        return chain.steady_state(None if start is None else variables_of(chain.states, start))
    except ModelError as error:
        raise asking_for_start(error, chain.states) from None


def variables_of(states: Space, index: int | None) -> dict[str, Any] | None:
    return None if index is None else {name: column[index] for name, column in states.variables.items()}


def _steady_record(steady: SteadyState) -> dict[str, Any]:
    return _statistics(steady) | {"distribution": steady.to_frame()}


def _statistics(steady: SteadyState) -> dict[str, Any]:
    variables = core(steady.states).measurable()
    return {
        "probabilities": {name: steady.probability(name) for name in own_names(steady.states.sets)},
        "means": {name: steady.mean(name) for name in variables},
        "variances": {name: steady.variance(name) for name in variables},
        "rates": {name: steady.rate(name) for name in own_names(core(steady).activity.rates)},
        "parts": steady.parts,
        "measures": steady.measures,
    }


def _show_statistics(steady: SteadyState) -> None:
    statistics = _statistics(steady)
    rates = statistics["rates"]
    if len(rates) > 2 * SHOWN_ROWS // 3:  # the events alone, without each one's options
        statistics["rates"] = {name: rate for name, rate in rates.items() if name.rpartition(" (")[0] not in rates}
    unit = "per unit of time" if core(steady).continuous else "per step"
    for key, subject, measure in (
        ("probabilities", "label", "long-run probability"),
        ("means", "variable", "long-run mean"),
        ("measures", "measure", "long-run average"),
        ("rates", "event", f"times\n{unit}"),
        ("parts", "amount", f"long-run average\n{unit}"),
    ):
        if figures := statistics[key]:
            terminal.table({subject: list(figures), measure: list(figures.values())})


def _show_rows(rows: Any, states: Space) -> None:
    headers, cells = frame_columns(rows)
    terminal.table(dict(zip(map(printable, headers), cells, strict=True)), keys=len(states.variables))
