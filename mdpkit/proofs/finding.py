"""The answer to one question put to a proof."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

from mdpkit.display.result import printable


@dataclass(frozen=True, repr=False, kw_only=True)
class Finding:
    """Whether a structure is proved. Made by `Proof`; true only if it is.

    Attributes
    ----------
    status : {"proved", "open"}
        What is open may still be true, for these numbers or even for all.
    claim : str
    reason : str
        For which states and numbers it is proved, or what stands in the way.
    term : str or None
        The term at which the argument breaks down.
    state : dict or None
        The state in which it does.
    values : list of (dict, float)
        Nearby states, with values that meet the inequalities but make the argument fail.
    """

    status: Literal["proved", "open"]
    claim: str
    reason: str
    term: str | None = None
    state: dict[str, Any] | None = None
    values: list[tuple[dict[str, Any], float]] = field(default_factory=list)

    def __bool__(self) -> bool:
        return self.status == "proved"

    def __repr__(self) -> str:
        return "\n".join(map(printable, [f"{self.status.capitalize()}: {self.claim}.", self.reason]))
