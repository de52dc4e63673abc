"""From a command's flags to a criterion and its limits, and from a criterion to its record."""

from typing import Any

import typer

from mdpkit.cli.options import flag, number, refuse
from mdpkit.cli.states import states_of
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.models import Model
from mdpkit.models.model import checked_sense
from mdpkit.solvers import Criterion, Discounted, FiniteHorizon, Reach, Total
from mdpkit.solvers.objectives.base import Objective
from mdpkit.solvers.solving import default_criterion

# Flags that are not all in one of these sets ask for different criteria.
GO_TOGETHER = (
    {"horizon", "discount"},
    {"total", "until"},
    {"reach", "avoid", "horizon"},
    {"reach", "avoid", "horizon_time"},
)


def criterion_of(model: Model, flags: dict[str, Any], default: Criterion | None, sense: str | None = None) -> Criterion:
    if not flags:
        return default or default_criterion(model)
    check_flags(flags, core(model).continuous)
    if "reach" in flags:
        target = states_of(model.states, "reach", flags["reach"])
        avoid = states_of(model.states, "avoid", flags["avoid"]) if "avoid" in flags else None
        within = flags.get("horizon", flags.get("horizon_time"))
        return Reach(target, avoid, sense=None if sense is None else checked_sense(sense), within=within)
    if "until" in flags:
        return Total(states_of(model.states, "until", flags["until"]))
    if "horizon_time" in flags:
        return FiniteHorizon(time=flags["horizon_time"])
    if "discount_rate" in flags:
        return Discounted(rate=flags["discount_rate"])
    if "horizon" in flags:
        return FiniteHorizon(flags["horizon"], factor=flags.get("discount", 1.0))
    if "discount" in flags:
        return Discounted(flags["discount"])
    return Total()


def criterion_record(objective: Objective[Any]) -> dict[str, Any]:
    return {"name": objective.name} | objective.settings()


def limits_of(option: str, texts: list[str] | None) -> dict[str, float] | None:
    limits: dict[str, float] = {}
    for text in texts or ():
        name, _, level = (part.strip() for part in text.rpartition("="))
        if not name or name in limits:
            raise ModelError(f"{flag(option)} needs a name, '=' and a number, and each name once, not {text!r}")
        try:
            limits[name] = number(level)
        except typer.BadParameter as error:
            raise ModelError(f"{flag(option)} {name}: {error.message}") from None
    return limits or None


def check_flags(flags: dict[str, Any], is_continuous: bool) -> None:
    """Refuse flags that clash with each other, or with the model's kind of time."""
    if "avoid" in flags and "reach" not in flags:
        raise ModelError("--avoid needs --reach")
    if len(flags) > 1 and not any(set(flags) <= each for each in GO_TOGETHER):
        raise ModelError(f"{' and '.join(map(flag, flags))} are different criteria; choose one")
    if is_continuous:
        steps = {name: value for name, value in flags.items() if name in ("discount", "horizon")}
        refuse(steps, "counts steps, and this model is in continuous time; use --discount-rate or --horizon-time")
    if flags.get("discount_rate") == 0 or (flags.get("discount") == 1 and "horizon" not in flags):
        raise ModelError("that is no discount at all: leave it out for the long-run average, or use --total")
    if "horizon_time" in flags and not is_continuous:
        raise ModelError("--horizon-time is for continuous time, and this model moves in steps; use --horizon")
    if "discount_rate" in flags and not is_continuous:
        raise ModelError("--discount-rate is for continuous time, and this model moves in steps; use --discount")
