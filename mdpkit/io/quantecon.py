"""QuantEcon's `DiscreteDP` and `MarkovChain`. They are known by their attributes; QuantEcon is never imported."""

from typing import Any

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.models import MDP


def is_quantecon(source: object) -> bool:
    is_model = all(hasattr(source, name) for name in ("R", "Q", "beta"))
    return is_model or (hasattr(source, "P") and hasattr(source, "state_values"))


def read_quantecon(source: Any) -> MDP | MarkovChain:
    """The discount factor belongs to the criterion here, so it is left behind."""
    if not hasattr(source, "Q"):
        return MarkovChain(source.P, states=_states(source.state_values))
    if getattr(source, "s_indices", None) is None:
        return MDP.from_arrays(source.Q, source.R, axes="sas")
    return MDP.from_pairs(source.s_indices, source.a_indices, source.Q, source.R)


def _states(values: Any) -> Any:
    """QuantEcon's values need not be distinct, and labels must be."""
    if values is None:
        return None
    values = np.asarray(values)
    labels = values.tolist() if values.ndim == 1 else [tuple(row) for row in values.reshape(len(values), -1).tolist()]
    return labels if len(set(labels)) == len(labels) else {"state": range(len(labels)), "value": labels}
