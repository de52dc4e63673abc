"""One decision of a model with choices at events, as an ordinary model of its own."""

from typing import NamedTuple

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Indices, best_of_each, group_totals
from mdpkit.linalg.distinct import distinct
from mdpkit.linalg.operators.bellman import scores
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models import Model
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.models.core import ModelCore
from mdpkit.models.layout import has_actions
from mdpkit.solvers.core import SolutionCore


class Decision(NamedTuple):
    """Its actions are the labels of one term. Each goes with the best that the other terms can then do."""

    model: ModelCore
    options: Indices  # all options of that term
    pairs: Indices  # the pair of `model` that each of them belongs to
    mix: Mix | None  # the policy over those pairs, if it is randomized


def choices_of(model: Model) -> ChoiceCore:
    inside = core(model)
    if not isinstance(inside, ChoiceCore):
        raise ModelError("no event of this model has a choice of its own; its decisions are actions")
    return inside


def term_for(model: ChoiceCore, event: str | None) -> int:
    """Without an event, mean the model's own actions, or else its only choice."""
    if event is not None:
        return model.term_of(event)
    return 1 if len(model.menus) == 1 and not has_actions(model.actions) else 0


def require_decision(model: ChoiceCore, term: int) -> None:
    if not term and not has_actions(model.actions):
        raise ModelError(
            f"several events have a choice, so say which with event=, as in event={model.menus[0].event!r}"
        )


@np.errstate(all="ignore")  # the values of a total may be infinite
def decision(solution: SolutionCore, values: Floats, term: int) -> Decision:
    """The policy's own joint actions stay as they are, whether or not they are the best."""
    model = choices_of(solution.objective.model)
    terms = model.terms
    held = solution.rows
    rewards = model.sign * model.option_rewards(solution.objective.discount.rate)
    merits = scores(terms.options, rewards, 1.0, model.sign * values)
    completions = terms.completions(merits, held)
    options = np.flatnonzero(terms.by_term.owners % terms.width == term)
    owners = terms.by_term.owners[options] // terms.width
    others = np.delete(merits[completions], term, axis=1).sum(axis=1)
    totals = others[owners] + merits[options]
    totals[np.searchsorted(options, held[:, term])] = np.inf

    pairs, _ = distinct([terms.options.owners[options], model.labels[options]], len(options))
    best = best_of_each(totals, pairs)
    joints = completions[owners[best]]
    joints[:, term] = options[best]
    ordinary = model.among(joints, model.space_of(term), model.labels[options[best]])
    mix = solution.mix
    if mix is not None:
        weights = group_totals(mix.weights, pairs[np.searchsorted(options, mix.rows[:, term])], len(joints))
        mix = Mix.of(ordinary.layout.owners, np.arange(len(joints)), weights)
    return Decision(ordinary, options, pairs, mix)
