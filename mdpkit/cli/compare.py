"""``mdpkit compare``."""

from typing import Annotated

from mdpkit import analysis
from mdpkit.chains import MarkovChain
from mdpkit.cli import options, sources, terminal
from mdpkit.cli.criteria import criterion_of, criterion_record
from mdpkit.cli.delivery import Answer, Delivery
from mdpkit.cli.options import given, option
from mdpkit.cli.status import Status
from mdpkit.cli.terminal import figure
from mdpkit.display import footnotes, summary
from mdpkit.errors import ModelError
from mdpkit.solvers import Solution
from mdpkit.solvers.objectives import objective_of
from mdpkit.solvers.solving import first_cut


def compare(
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
    methods: Annotated[
        list[str] | None, option("method", "NAME", "Run only this method of solve, or pymdptoolbox. Repeatable.")
    ] = None,
    rtol: options.Rtol = None,
    time_limit: Annotated[float | None, option("time_limit", "SECONDS", "For each method; 10 by default.")] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    time: options.Time = None,
    rewards: options.Rewards = None,
    sense: options.Sense = None,
    normalize: options.Normalize = False,
    as_json: options.Json = False,
    output: options.Output = None,
) -> Status:
    """Run every method on a model, and see whether they agree.

    MODEL and the criterion are as for solve. Each method's policy is evaluated exactly.
    """
    delivery = Delivery(as_json, output, others=sources.inputs(source, rewards))
    reading = given(encoding=encoding, decimal=decimal, sheet=sheet, time=time, rewards=rewards, sense=sense)
    reading |= given(normalize=normalize)
    loaded = sources.load(source, settings, reading, has_target=reach is not None)
    if isinstance(loaded, MarkovChain):
        raise ModelError(f"{source} is a Markov chain, with no policies to compare; solve gives its steady state")
    model = loaded.model if isinstance(loaded, Solution) else loaded
    saved_criterion = loaded.criterion if isinstance(loaded, Solution) else None
    criteria = given(discount=discount, discount_rate=discount_rate, horizon=horizon, total=total)
    criteria |= given(horizon_time=horizon_time, until=until, reach=reach, avoid=avoid)
    criterion = criterion_of(first_cut(model), criteria, saved_criterion, sense)
    result = analysis.compare(model, criterion, **given(methods=methods or None, rtol=rtol, time_limit=time_limit))
    is_sound = result.verdict != "disagree" and any(run.status == "solved" for run in result.runs)
    about = sources.describe(source, model) | {"criterion": criterion_record(objective_of(first_cut(model), criterion))}
    return delivery.send(
        Answer(
            show=lambda: _show(result),
            record=lambda: about | {"verdict": result.verdict, "reason": result.reason, "runs": result.to_frame()},
            table=result.to_frame,
            failures=[] if is_sound else [result.reason],
        )
    )


def _show(result: analysis.Comparison) -> None:
    runs = result.runs
    verdict, *more = summary(result)
    terminal.say(verdict, bold=True)
    terminal.say(*more)
    terminal.table(
        {
            "method": [run.method for run in runs],
            "status": [run.status for run in runs],
            "value": [run.value for run in runs],
            "error\nbound": [figure(run.error_bound, ".2g") for run in runs],
            "iterations": [run.iterations for run in runs],
            "seconds": [figure(run.seconds, ".2g") for run in runs],
            "policy\nloses": [figure(run.loss, ".2g") for run in runs],
            "decisions\nthat differ": [run.differences for run in runs],
        }
    )
    if notes := footnotes(result):
        terminal.say("", *notes)
