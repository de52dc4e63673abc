"""What a cut would cost, judged by one that has been solved."""

from mdpkit.cores import core
from mdpkit.models.core import ModelCore
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers.cuts.trial import Trial
from mdpkit.states.box import Box

BYTES_PER_ENTRY = 80
BYTES_PER_STATE = 600
# Solving costs as much for a state as for so many entries.
ENTRIES_PER_STATE = 10
# What is only nice to have, such as a far threshold, may make the model this large.
SPARE_ENTRIES = 1.5e6
# Under limits a cut is solved many times over, so less is spent on the search for one that can keep them.
LIMITED_ENTRIES = 2e5
# Growth that shows no sign of ending is given up at so many states, or so many entries.
LARGE_STATES = 60_000
LARGE_ENTRIES = 2e7


def require_room(trial: Trial, box: Box) -> None:
    states, entries = _size(trial, box)
    require_memory(
        BYTES_PER_STATE * states + BYTES_PER_ENTRY * entries,
        f"a cut that is wide enough, with {box},",
        "; a larger rtol needs less, and so does a lower load",
    )


def is_affordable(trial: Trial, box: Box) -> bool:
    states, entries = _size(trial, box)
    return ENTRIES_PER_STATE * states + entries <= SPARE_ENTRIES


def is_worth_widening(built: ModelCore) -> bool:
    """Tell whether to look further for a policy that keeps the limits."""
    return ENTRIES_PER_STATE * len(built.layout.states) + built.entry_count <= LIMITED_ENTRIES


def is_large(trial: Trial) -> bool:
    states, entries = _size(trial, trial.box)
    return states >= LARGE_STATES or entries >= LARGE_ENTRIES


def _size(trial: Trial, box: Box) -> tuple[float, float]:
    """Give the numbers of states and of entries."""
    scale = box.volume / trial.box.volume
    model = trial.solution.model
    return scale * len(model.states), scale * core(model).entry_count
