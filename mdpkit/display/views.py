"""The figures of each kind of result. Modules that draw register their views here, and are loaded when first needed."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mdpkit.errors import ModelError, unknown_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURE_SIZE = (7.5, 4.3)

VIEWS: dict[type, dict[str, Callable[..., None]]] = {}
_providers: list[str] = []


def register(kind: type, **views: Callable[..., None]) -> None:
    """A view takes the axes, the result and its own keyword options. The first is the default."""
    VIEWS[kind] = views


def provided_by(module: str) -> None:
    """Name a module that registers views. Importing it now would load Matplotlib, which takes long."""
    _providers.append(module)


def views_of(result: object) -> dict[str, Callable[..., None]]:
    """Load providers, in the order in which they were named, until one knows the result."""
    for module in _providers:
        importlib.import_module(module)
        registered = (VIEWS[base] for base in type(result).__mro__ if base in VIEWS)
        views = next(registered, None)
        if views:
            return views
    return {}


def draw(result: object, ax: Axes | None, options: dict[str, Any]) -> Axes:
    view = _choose(result, options)
    from matplotlib.axes import Axes

    if ax is not None:
        if not isinstance(ax, Axes):
            hint = f"; to choose a view, write kind={ax!r}" if isinstance(ax, str) else ""
            raise ModelError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}{hint}")
        view(ax, result, **options)
        return ax
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=FIGURE_SIZE, layout="constrained")
    try:
        view(axes, result, **options)
    except BaseException:
        plt.close(figure)  # or a notebook would show an empty frame under the error
        raise
    return axes


def _choose(result: object, options: dict[str, Any]) -> Callable[..., None]:
    """Take the kind of plot out of the options, check the others, and give the view."""
    views = views_of(result)
    if not views:
        raise ModelError(f"there is no plot for a {type(result).__name__}; use its to_frame()")
    kinds = list(views)  # a list, since what the user gave may not be hashable
    kind = options.pop("kind", kinds[0])
    if kind not in kinds:
        raise ModelError(unknown_name("kind of plot", kind, views))
    known = list(inspect.signature(views[kind]).parameters)[2:]  # after the axes and the result
    for name in options:
        if name not in known:
            raise ModelError(unknown_name(f"option of the {kind} plot", name, ["kind", *known]))
    return views[kind]
