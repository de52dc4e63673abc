"""One decision of a model with choices at events, as an ordinary model of its own."""

from typing import NamedTuple

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Indices, best_of_each
from mdpkit.linalg.distinct import distinct
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.models.core import ModelCore
from mdpkit.models.layout import has_actions


class Decision(NamedTuple):
    """Its actions are the labels of one term. Each goes with the best that the other terms can then do."""

    model: ModelCore
    options: Indices  # all options of that term
    pairs: Indices  # the pair of `model` that each of them belongs to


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


def decision(model: ChoiceCore, term: int, merits: Floats, held: Indices) -> Decision:
    """`merits` are those of all options. The policy's `held` joint actions stay as they are, whatever their merits."""
    terms = model.terms
    completions = terms.best_options(merits, held)
    completions[terms.pairs_of(held)] = held
    options = np.flatnonzero(terms.by_term.owners % terms.width == term)
    owners = terms.by_term.owners[options] // terms.width
    others = np.delete(merits[completions], term, axis=1).sum(axis=1)
    totals = others[owners] + merits[options]
    totals[np.searchsorted(options, held[:, term])] = np.inf

    pairs, _ = distinct([terms.options.owners[options], model.labels[options]], len(options))
    best = best_of_each(totals, pairs)
    joints = completions[owners[best]]
    joints[:, term] = options[best]
    return Decision(model.among(joints, model.space_of(term), model.labels[options[best]]), options, pairs)
