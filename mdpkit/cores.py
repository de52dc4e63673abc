"""The one door to the inside of a public object.

Users see a `Space`, a `Model`, a `MarkovChain` or a `Solution`. The other packages of mdpkit need more than that, and
get it from the object's *core*, a small documented class in the ``core.py`` beside it. No other private name is used
across classes, which ruff checks, and import-linter keeps the ready models away from this module.
"""

from typing import Protocol, TypeVar

_Core = TypeVar("_Core", covariant=True)
_Public = TypeVar("_Public")


class HasCore(Protocol[_Core]):
    @property
    def _core(self) -> _Core: ...


def core(thing: HasCore[_Core]) -> _Core:
    return thing._core  # noqa: SLF001


def wrap(kind: type[_Public], inside: object) -> _Public:
    """Make a public object around a core that is already checked."""
    thing = object.__new__(kind)
    vars(thing)["_core"] = inside
    return thing
