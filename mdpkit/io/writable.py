"""What a file can hold of a model without a limit, or with choices at events."""

from mdpkit.cores import core
from mdpkit.errors import ModelError, warn
from mdpkit.models import CTMDP, Model
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.solvers.solving import is_unbounded
from mdpkit.states.cuts import is_cut_by_solver

# Choices at events are multiplied out for a table only up to so many state-action pairs.
MOST_PAIRS = 500_000


def writable(model: Model, suffix: str) -> Model:
    """Give the model to write to a file with this suffix, or say why there is none."""
    inside = core(model)
    if is_unbounded(model):
        raise ModelError(
            f"a model with {inside.state_count} holds rules, and no file holds code; write solve(model) to a .mdpkit "
            "file, which keeps the solution with the finite cut that it was found on"
        )
    if suffix == ".mdpkit":
        return model
    if isinstance(model, CTMDP) and isinstance(inside, ChoiceCore):
        count = float(inside.terms.joint_counts().sum())
        if count > MOST_PAIRS:
            raise ModelError(
                f"a {suffix} file needs an action for each combination of the choices at events, which makes "
                f"{count:.3g} state-action pairs, and the limit is {MOST_PAIRS:,}; a .mdpkit file has no such need"
            )
        model = model.multiplied_out()
    if is_cut_by_solver(model.states):
        warn(f"a {suffix} file holds this cut as a finite model, whose rewards include the tolls at its edge")
    return model
