"""A gallery model is written as a description, and handed to the user built."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast, get_args

from mdpkit.models import CTMDP, MDP, EventModel, Model

Keywords = ParamSpec("Keywords")
Kind = TypeVar("Kind", bound=CTMDP | MDP)


def built(describe: Callable[Keywords, EventModel[Kind]]) -> Callable[Keywords, Kind]:
    """Make a function that returns a description return the built model."""

    # Bound as a default: a variable in a closure would change the function's digest in stored sweeps.
    @functools.wraps(describe)
    def build(*places: Any, _describe: Any = describe, **keywords: Any) -> Any:
        return _describe(*places, **keywords).build()

    # So that `help` names what the caller gets.
    signature = inspect.signature(describe)
    (kind,) = get_args(signature.return_annotation)
    build.__annotations__ = {**describe.__annotations__, "return": kind}
    vars(build)["__signature__"] = signature.replace(return_annotation=kind)
    return cast("Callable[Keywords, Kind]", build)


def unbuilt(model: Callable[..., Model]) -> Callable[..., EventModel]:
    """Give the function that takes a gallery model's keywords, and returns its description."""
    return cast("Callable[..., EventModel]", inspect.unwrap(model))
