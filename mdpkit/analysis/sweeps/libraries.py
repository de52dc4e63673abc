"""What the objects of other libraries hold that is an input to a study, and what is none."""

import inspect
import random
from typing import Any

import numpy as np

GENERATORS = (np.random.RandomState, np.random.BitGenerator, random.Random)


def is_shared_generator(thing: Any) -> bool:
    """NumPy's and Python's own generators start anew in each process. Every SciPy distribution holds NumPy's."""
    shared = (getattr(draw, "__self__", None) for draw in (np.random.random_sample, random.random))
    return any(thing is generator for generator in shared)


def is_incidental(thing: Any, attribute: str) -> bool:
    """Tell whether an attribute changes as the object is used, or with the wording of a library's manual."""
    if isinstance(thing, np.vectorize):
        return attribute in ("_ufunc", "__doc__", "_doc")
    is_of_scipy = any(kind.__module__.startswith("scipy.stats.") for kind in type(thing).__mro__)
    return is_of_scipy and (attribute == "__doc__" or attribute.endswith("_cache"))


def borrowed_methods(kind: type) -> list[Any]:
    """SciPy's ``make_distribution`` gives all its classes one name. Only the methods that they take over differ."""
    if not (kind.__module__.startswith("scipy.stats.") and "<locals>" in kind.__qualname__):
        return []
    return [(name, item) for name, item in sorted(vars(kind).items()) if inspect.ismethod(item)]
