"""What pickle and deepcopy make of a model or a result. Classes take these as ``__getstate__`` and ``__setstate__``."""

from dataclasses import field
from functools import cached_property
from typing import Any

import numpy as np


def is_cache(thing: object, name: str) -> bool:
    return isinstance(getattr(type(thing), name, None), cached_property)


def without_caches(self: object) -> dict[str, Any]:
    """Caches can hold solvers under way, which cannot be copied, and they can be worked out again."""
    return {name: item for name, item in vars(self).items() if not is_cache(self, name)}


def restore_read_only(self: object, state: dict[str, Any]) -> None:
    """NumPy makes every copy of an array writeable."""
    vars(self).update(state)
    for item in state.values():
        contents = item.values() if isinstance(item, dict) else [item]
        for each in contents:
            if isinstance(each, np.ndarray):
                each.flags.writeable = False


def added_field(default: Any) -> Any:
    """Declare a field that release 0.1.0 lacked. While it holds its default it leaves stored digests as they are."""
    return field(default=default, metadata={"added": True})


def is_unused_field(thing: object, name: str) -> bool:
    declared = getattr(thing, "__dataclass_fields__", {}).get(name)
    if declared is None or "added" not in declared.metadata:
        return False
    return getattr(thing, name) is declared.default
