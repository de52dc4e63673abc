"""From a command's arguments to a model, a criterion and a start state."""

import inspect
import os
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import typer

from mdpkit import gallery
from mdpkit.chains import MarkovChain
from mdpkit.cli.options import assignments, count, flag, number, refuse
from mdpkit.cores import core
from mdpkit.errors import ModelError, unknown_name
from mdpkit.io import read
from mdpkit.models import Model
from mdpkit.models.model import checked_sense
from mdpkit.solvers import Criterion, Discounted, FiniteHorizon, Reach, Solution, Total
from mdpkit.solvers.solving import default_criterion
from mdpkit.states import Space


def load(
    source: str, settings: list[str] | None, reading: dict[str, Any], *, has_target: bool = False
) -> Model | MarkovChain | Solution:
    """A file wins over a gallery model of the same name, so that a new model cannot change an old command."""
    if has_target:  # --sense is then about the probability, and suits any model
        reading = {name: value for name, value in reading.items() if name != "sense"}
    name, path = source.replace("-", "_"), os.path.expanduser(source)
    if name in gallery.MODELS and not os.path.isfile(path):
        refuse(reading, "applies only to a file, not to a gallery model")
        build = gallery.MODELS[name]
        defaults = {key: parameter.default for key, parameter in inspect.signature(build).parameters.items()}
        typed = assignments("set", settings, list(defaults))
        return build(**{key: _setting(key, text, defaults[key]) for key, text in typed.items()})
    if name.isidentifier() and not os.path.exists(path):
        raise ModelError(f"no file {source!r}, and {unknown_name('gallery model', source, gallery.MODELS)}")
    if settings:
        raise ModelError("--set applies only to a gallery model, not to a file")
    return read(source, **reading)


def criterion_of(model: Model, flags: dict[str, Any], default: Criterion | None, sense: str | None = None) -> Criterion:
    if "avoid" in flags and "reach" not in flags:
        raise ModelError("--avoid needs --reach")
    if len(flags) > 1 and set(flags) not in ({"horizon", "discount"}, {"total", "until"}, {"reach", "avoid"}):
        raise ModelError(f"{' and '.join(map(flag, flags))} are different criteria; choose one")
    targets = {
        name: _states_of(model.states, name, flags[name]) for name in ("reach", "avoid", "until") if name in flags
    }
    if "reach" in flags:
        return Reach(targets["reach"], targets.get("avoid"), sense=None if sense is None else checked_sense(sense))
    if "until" in flags:
        return Total(targets["until"])
    if "horizon_time" in flags:
        if not core(model).continuous:
            raise ModelError("--horizon-time is for continuous time, and this model moves in steps; use --horizon")
        return FiniteHorizon(time=flags["horizon_time"])
    if core(model).continuous:
        steps = {name: value for name, value in flags.items() if name in ("discount", "horizon")}
        refuse(steps, "counts steps, and this model is in continuous time; use --discount-rate or --horizon-time")
    if flags.get("discount_rate") == 0 or (flags.get("discount") == 1 and "horizon" not in flags):
        raise ModelError("that is no discount at all: leave it out for the long-run average, or use --total")
    if "discount_rate" in flags:
        if not core(model).continuous:
            raise ModelError("--discount-rate is for continuous time, and this model moves in steps; use --discount")
        return Discounted(rate=flags["discount_rate"])
    if "horizon" in flags:
        return FiniteHorizon(flags["horizon"], factor=flags.get("discount", 1.0))
    if "discount" in flags:
        return Discounted(flags["discount"])
    return Total() if flags else default or default_criterion(model)


def describe(source: str, model: Model | MarkovChain) -> dict[str, Any]:
    continuous = core(model).continuous if isinstance(model, Model) else model.time == "continuous"
    about = {
        "model": source,
        "time": "continuous" if continuous else "discrete",
        "states": len(model.states),
    }
    return about | ({"actions": len(model.actions), "sense": model.sense} if isinstance(model, Model) else {})


def criterion_record(criterion: Criterion) -> dict[str, Any]:
    if isinstance(criterion, Discounted):
        return {"name": "discounted", "factor": criterion.factor, "rate": criterion.rate}
    if isinstance(criterion, FiniteHorizon):
        time = {} if criterion.time is None else {"time": criterion.time}
        return {"name": "finite_horizon", "periods": criterion.periods, "factor": criterion.factor} | time
    if isinstance(criterion, Reach):
        return {"name": "reach"}
    return {"name": "total" if isinstance(criterion, Total) else "average"}


def start_of(states: Space, text: str | None) -> int | None:
    """Find the state that --start names by its label, or as NAME=VALUE,...; without it, the model's own start."""
    if text is None:
        return None if states.start is None else states.index(states.start)
    if (found := int((matches := _named(states, text)).sum())) != 1:
        labels = [state_text(states, index) for index in range(min(len(states), 1000))]
        likely = get_close_matches(text, labels, n=1) or labels
        raise ModelError(f"--start {text!r} names {f'{found:,} states' if found else 'no state'}; one is {likely[0]!r}")
    return int(matches.argmax())


def asking_for_start(error: ModelError, states: Space) -> ModelError:
    """Reword an error that asks for Python's start=."""
    cause, asks, _ = str(error).partition(": pass start=")
    return ModelError(f"{cause}; name it, as in --start {state_text(states, 0)!r}") if asks else error


def state_text(states: Space, index: int) -> str:
    """Name a state as --start takes it."""
    if len(columns := states.variables) == 1:
        return str(states.label(index))
    return ",".join(f"{name}={value}" for name, value in zip(columns, states.label(index), strict=True))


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


def _states_of(states: Space, option: str, text: str) -> Any:
    """Read a set's name, a label, or NAME=VALUE,... for all states that have those values."""
    if text in states.sets:
        return text
    if not (matches := _named(states, text)).any():
        sets = f", or one of the sets {', '.join(states.sets)}" if states.sets else ""
        raise ModelError(f"{flag(option)} {text!r} names no state; give one such as {state_text(states, 0)!r}{sets}")
    return states.label(int(matches.argmax())) if matches.sum() == 1 else matches


def _named(states: Space, text: str) -> Any:
    columns = states.variables
    matches = _matching(next(iter(columns.values())), text) if len(columns) == 1 else np.zeros(len(states), bool)
    pairs = [[part.strip() for part in item.split("=", 1)] for item in text.split(",")]
    if not matches.any() and all(len(pair) == 2 and pair[0] in columns for pair in pairs):
        matches = np.logical_and.reduce([_matching(columns[name], value) for name, value in pairs])
    return matches


def _matching(column: Any, text: str) -> Any:
    if column.dtype.kind in "iuf":
        try:
            return column == number(text)
        except typer.BadParameter:
            return np.zeros(len(column), bool)
    wanted = text.capitalize() if column.dtype == bool else text
    return np.array([str(value) == wanted for value in column.tolist()])


def _setting(name: str, text: str, default: object) -> object:
    """Read a value of the same form as the parameter's default."""
    form = "a whole number" if isinstance(default, int) else "a number"
    try:
        if isinstance(default, Mapping):
            form = "pairs with different keys, such as " + ",".join(
                f"{key:g}:{value:g}" for key, value in default.items()
            )
            pairs = [item.split(":") for item in text.split(",")]
            if len(mapping := {number(key): number(value) for key, value in pairs}) < len(pairs):
                raise ValueError("a key is repeated")
            return mapping
        if isinstance(default, bool):
            form = "true or false"
            return bool(["false", "true"].index(text.lower()))
        if isinstance(default, Sequence):
            form = "numbers such as " + ",".join(f"{value:g}" for value in default)
            return tuple(map(number, text.split(",")))
        return count(text) if isinstance(default, int) else number(text)
    except (ValueError, typer.BadParameter):
        raise ModelError(f"--set {name} needs {form}, not {text!r}") from None
