"""Let a process end when it comes to some states, for `Reach` and ``Total(until=...)``."""

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Mask, csr, keep_entries, offsets
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.models import Model
from mdpkit.solvers.criteria import Criterion, Reach, Total


def ends_of(model: Model, criterion: Criterion) -> tuple[Mask, Mask] | None:
    """Give the targets, and all states in which the process ends; None if the criterion names none."""
    target = (
        criterion.target if isinstance(criterion, Reach) else criterion.until if isinstance(criterion, Total) else None
    )
    if target is None:
        return None
    if not (targets := model.states.select(target)).any():
        raise ModelError("no state is in the target")
    avoid = criterion.avoid if isinstance(criterion, Reach) else None
    return targets, targets if avoid is None else targets | model.states.select(avoid)


def sign_of(model: Model, criterion: Criterion) -> float:
    """Give 1 if more is better, and -1 if less is. `Reach` can overrule the model."""
    return 1.0 if ((isinstance(criterion, Reach) and criterion.sense) or model.sense) == "max" else -1.0


def stopped(model: Model, pairs: PairMatrix, rewards: Floats, ends: Mask) -> tuple[PairMatrix, Floats]:
    """Empty the rows of the ends. A pair that switches into one goes straight there, and pays only for the switch."""
    inside, is_over = core(model), np.pad(ends, (0, pairs.state_count - len(ends)))[pairs.owners]
    arrives = np.zeros(len(is_over), bool) if inside.dwell is None else ends[inside.dwell] & ~is_over
    matrix = keep_entries(pairs.matrix, np.repeat(~(is_over | arrives), np.diff(pairs.matrix.indptr)))
    rewards = np.where(is_over, 0.0, rewards)
    if inside.dwell is not None and arrives.any():
        paces = inside.paces(0.0)[arrives]
        paces[paces == 0] = inside.scale
        matrix = matrix + csr(paces / inside.scale, inside.dwell[arrives], offsets(arrives), pairs.state_count)
        rewards[arrives] = paces * inside.sign * np.broadcast_to(inside.switch_amounts(), len(arrives))[arrives]
    return PairMatrix(matrix, pairs.starts), rewards
