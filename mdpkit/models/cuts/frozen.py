"""Keep rules as they were at `build`, for a model that runs them again whenever it is cut."""

import pickle
from contextlib import suppress
from typing import Any

from mdpkit.models.blueprint import Blueprint


class Frozen:
    """A copy of a blueprint, with the variables that its rules read from outside. It pickles, lambdas and all."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        with suppress(pickle.PicklingError, TypeError, AttributeError):  # what cannot be copied is shared
            self.__setstate__(self.__getstate__())

    def __getstate__(self) -> Any:
        import cloudpickle

        return cloudpickle.dumps(self.blueprint)

    def __setstate__(self, state: bytes) -> None:
        self.blueprint = pickle.loads(state)
