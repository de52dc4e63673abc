"""Transition matrices that come as DataFrames or dicts: take the states from their labels, in one order."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mdpkit.chains.amounts import are_names
from mdpkit.chains.margins import is_called_total, is_left_out, of_moves, of_states, place_of_totals, warn_if_backwards
from mdpkit.chains.remedies import check_unturned
from mdpkit.chains.validation import as_floats, as_source
from mdpkit.cores import core
from mdpkit.errors import ModelError, warn
from mdpkit.linalg.arrays import Floats, Indices, Mask
from mdpkit.linalg.operators.packing import Source
from mdpkit.states import Space
from mdpkit.states.matching import is_dict, is_frame, is_series, labels_of, places
from mdpkit.states.sides import likely_slip, mistyped, spelled_as_rows, square_labels
from mdpkit.states.space import Labels, as_space, space_of_frame
from mdpkit.states.spelling import counts_from_zero, look_up, number_in, some


class Matched(NamedTuple):
    matrices: list[Any]
    states: Labels
    has_row: Mask | None = None  # for each state and matrix, where some labelled matrix lacks rows


class _Labelled(NamedTuple):
    """A matrix with labels on both sides, spelled alike."""

    rows: list[Any]
    columns: list[Any]
    entries: Any  # dense, or in coordinate form
    is_filled: Mask  # for each row; a blank one counts as absent

    def in_space(self, space: Space, what: str) -> tuple[Source, Mask]:
        """Give the matrix in the order of the space, and the states for which it has a row."""
        rows = places(self.rows, core(space), what, is_whole=False)
        columns = places(self.columns, core(space), what, is_whole=False)
        shape = (len(space), len(space))
        if sp.issparse(self.entries):
            matrix = sp.csr_array((self.entries.data, (rows[self.entries.row], columns[self.entries.col])), shape=shape)
        elif np.array_equal(rows, np.arange(len(space))) and np.array_equal(rows, columns):
            matrix = self.entries
        else:
            matrix = np.zeros(shape)
            matrix[np.ix_(rows, columns)] = self.entries
        return matrix, np.isin(np.arange(len(space)), rows[self.is_filled])


def match_matrices(
    matrices: Sequence[Any],
    names: Sequence[str],
    states: Labels,
    *,
    continuous: bool,
    normalize: bool,
    is_cube: bool = False,
) -> Matched:
    """Leave out totals. A state that has a row in no labelled matrix becomes absorbing, with a warning."""
    given = None if states is None else as_space(states, None, "state")
    matrices = list(map(as_table, matrices))
    matched = list(matrices)
    tables = {}
    for place, matrix in enumerate(matrices):
        if is_dict(matrix) or is_labelled(matrix):
            tables[place] = _weights(matrix, names[place], given, continuous)
        elif normalize and not continuous:
            matched[place] = _without_totals(matrix, names[place], given)

    has_row = None
    if tables:
        if given is None and any(map(is_dict, matrices)):
            _refuse_mistyped(list(tables.values()), names[0].partition("[")[0])
        own = _states_of(list(tables.values()))
        space = own if given is None or _renames(given, own) else given
        given = space if given is None else given
        has_row = np.ones((len(space), len(matrices)), bool)
        for place, table in tables.items():
            matched[place], has_row[:, place] = table.in_space(space, names[place])
    if normalize:
        sources = list(map(as_source, matched, names))
        check_unturned(sources, names[0].partition("[")[0], continuous=continuous, is_cube=is_cube)
    return _with_ends(Matched(matched, given, has_row), matrices, continuous)


def _with_ends(matched: Matched, originals: Sequence[Any], continuous: bool) -> Matched:
    """Make the states absorbing that no row leads out of. In a plain array such a row stays a slip to refuse."""
    if not all(is_frame(matrix) or is_dict(matrix) for matrix in originals):
        return matched
    matrices = list(matched.matrices)
    size = matrices[0].shape[0]
    if any(matrix.shape != (size, size) for matrix in matrices):
        return matched
    has_row = np.ones((size, len(matrices)), bool) if matched.has_row is None else matched.has_row.copy()
    for place, matrix in enumerate(matrices):
        if is_frame(matrix):  # without labels
            values = as_floats(matrix, "a DataFrame")
            is_blank = np.isnan(values).all(axis=1)
            has_row[is_blank, place] = False
            matrices[place] = sp.csr_array(np.where(np.isnan(values), 0, values))
    if not continuous:  # rates of zero are a way to stay for ever
        has_row[sum(abs(matrix).sum(axis=1) for matrix in matrices) == 0] = False
    idle = np.flatnonzero(~has_row.any(axis=1))
    if len(idle):
        space = as_space(matched.states, size, "state")
        is_entered = np.asarray(sum(abs(matrix).sum(axis=0) for matrix in matrices) != 0)
        warn_of_absorbing(space, idle, is_entered)
        loops = np.full(len(idle), 0.0 if continuous else 1.0)
        matrices[0] = sp.csr_array(matrices[0]) + sp.csr_array((loops, (idle, idle)), shape=(size, size))
    return Matched(matrices, matched.states, has_row)


def warn_of_absorbing(states: Space, idle: Indices, is_entered: Mask, source: str = "") -> None:
    """A state that is never left may be one that is never entered, under another name."""
    place = f"{source}: " if source else ""
    others = f", as are {len(idle) - 1:,} more" if len(idle) > 1 else ""
    unreached = [states.label(state) for state in np.setdiff1d(np.flatnonzero(~is_entered), idle)[:5]]
    has_names = any(isinstance(label, str) for label in unreached)
    twins = f"; nothing leads to {some(unreached)}, so check that no state has two names" if has_names else ""
    warn(
        f"{place}{core(states).describe(idle[0])} has no row that leads anywhere, so it is taken as absorbing"
        f"{others}{twins}"
    )


def is_labelled(value: Any) -> bool:
    """An index that merely counts from 0 holds no labels, unless it has a name or the table is not square."""
    if not (is_frame(value) or is_series(value)):
        return False
    is_oblong = value.ndim == 2 and value.shape[0] != value.shape[1] and not all(map(_is_default, value.axes))
    return is_oblong or any(labels_of(axis) is not None for axis in value.axes)


def amounts_in_space(amounts: Any, space: Space, what: str) -> Source:
    """Give a labelled matrix of amounts paid on transitions, in the order of the space."""
    if is_dict(amounts):
        return _of_dict(amounts, what).in_space(space, what)[0]
    rows, columns = _sides(amounts, what)
    rows, columns = square_labels(rows, columns, what)
    table = _Labelled(rows, columns, as_floats(amounts, what), np.ones(len(rows), bool))
    is_unrelated = core(space).is_counting() and len(rows) == len(space) and max(look_up(rows, list(space))) < 0
    if is_unrelated:
        places(amounts.index, core(space), what)  # warns
        space = as_space(rows, None, "state")
    return table.in_space(space, what)[0]


def actions_first(nested: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Turn ``nested[state][action][next state]`` into a dict of matrices by action; leave one that is so already."""
    if not all(is_dict(level) and all(map(is_dict, level.values())) for level in nested.values()):
        return nested
    outer = list(nested)
    middle = list(dict.fromkeys(key for level in nested.values() for key in level))
    inner = list(dict.fromkeys(key for level in nested.values() for row in level.values() for key in row))
    outer_states = sum(place >= 0 for place in look_up(inner, outer))
    middle_states = sum(place >= 0 for place in look_up(inner, middle))
    if middle_states and not outer_states:
        return nested
    if middle_states or not outer_states:
        raise ModelError(
            f"it is not clear whether the outer keys ({some(outer)}) or the next ({some(middle)}) are the actions; "
            "give the actions names that no state has, or pass a list with a matrix for each action"
        )
    by_action: dict[Any, dict[Any, Any]] = {action: {} for action in middle}
    for state, choices in nested.items():
        for action, row in choices.items():
            by_action[action][state] = row
    return by_action


def _weights(matrix: Any, what: str, given: Space | None, continuous: bool) -> _Labelled:
    if is_dict(matrix):
        return _of_dict(matrix, what)
    rows, columns = _sides(matrix, what)
    try:
        values = as_floats(matrix, what)
    except ModelError as error:
        raise ModelError(
            f"{error}; for a list of transitions, or labels in a column, use read(frame); "
            "for a log, MarkovChain.from_sequences(frame)"
        ) from None
    is_blank = np.isnan(values)  # as a pivot table leaves the moves that never happen
    is_filled = np.asarray(~is_blank.all(axis=1))
    values = np.where(is_blank, 0, values) if is_blank.any() else values
    is_confirmed = given is not None and min(look_up(rows + columns, list(given))) >= 0
    if not is_confirmed or any(map(is_called_total, rows + columns)):
        is_row, is_column = of_states(rows, columns, values, what, continuous=continuous)
        rows = list(compress(rows, is_row))
        is_filled = is_filled[is_row]
        values = values if is_row.all() else values[is_row]
        if not continuous:
            kept = list(compress(columns, is_column))
            is_column[is_column] = of_moves(rows, kept, _columns_of(values, is_column), what)
        columns = list(compress(columns, is_column))
        values = _columns_of(values, is_column)
    side = rows if matrix.index.name is None else [matrix.index.name]
    top = columns if matrix.columns.name is None else [matrix.columns.name]
    warn_if_backwards(side, top, values, what)
    return _Labelled(*square_labels(rows, columns, what), values, is_filled)


def _columns_of(values: Floats, is_kept: Mask) -> Floats:
    """Spare a large matrix the copy, if all are kept."""
    return values if is_kept.all() else values[:, is_kept]


def as_table(value: Any) -> Any:
    """Spread out a Series by state and next state, as ``groupby`` and ``stack`` give it."""
    has_pairs = is_series(value) and value.index.nlevels == 2 and value.index.is_unique
    return value.unstack() if has_pairs else value


def _of_dict(nested: Mapping[Any, Any], what: str) -> _Labelled:
    """Read ``nested[state][next state]``, in which what is left out is 0."""
    columns: dict[Any, int] = {}
    origins = []
    targets = []
    values = []
    for place, (state, row) in enumerate(nested.items()):
        if not (is_dict(row) or is_series(row)):
            raise ModelError(f"{what}[{state!r}] must be a dict from next states to numbers, not {row!r}")
        for target, value in row.items():
            origins.append(place)
            targets.append(columns.setdefault(target, len(columns)))
            values.append(value)
    numbers = as_floats(values, what)
    if numbers.ndim != 1 or not columns:
        raise ModelError(f"{what} must have a number for each state and next state, as in {{'dry': {{'wet': 0.1}}}}")
    rows = list(nested)
    entries = sp.coo_array((numbers, (origins, targets)), shape=(len(rows), len(columns)))
    return _Labelled(rows, spelled_as_rows(rows, list(columns)), entries, np.ones(len(rows), bool))


def _without_totals(matrix: Any, what: str, given: Space | None) -> Any:
    """Find totals in a matrix without labels. A label of their own makes them a state."""
    values = as_source(matrix, what)
    found = place_of_totals(values)
    if found is None:
        return matrix
    place, is_convincing = found
    is_labelled_too = given is not None and len(given) == values.shape[0]
    if given is not None and is_labelled_too and not is_called_total(given.label(place)):
        return matrix
    is_convincing = not is_labelled_too and (is_convincing or given is not None)
    if not is_left_out(f"row and column {place}", what, is_convincing=is_convincing):
        return matrix
    kept = np.delete(np.arange(values.shape[0]), place)
    return values[kept][:, kept]


def has_numbers_as_labels(frame: Any) -> bool:
    """Tell whether an index that counts from 0 holds states, as the columns of a transition matrix show."""
    columns = frame.columns.tolist()
    if not is_labelled(frame):
        return len(frame) == len(columns)
    if max(look_up(columns, range(len(frame))), default=-1) < 0:
        return False
    return (
        len(frame) != len(columns) or counts_from_zero(columns) or not _only_numbers(frame.index, columns, "the frame")
    )


def _is_default(axis: Any) -> bool:
    return type(axis).__name__ == "RangeIndex" and axis.name is None and labels_of(axis) is None


def _sides(frame: Any, what: str) -> tuple[list[Any], list[Any]]:
    """Give the labels of the rows and of the columns. A side that only numbers the other's states gets its labels."""
    if frame.ndim != 2:
        raise ModelError(f"{what} must be a square matrix with a row for each state, not a Series")
    rows = frame.index.tolist()
    columns = frame.columns.tolist()
    if len(rows) == len(columns):
        if labels_of(frame.index) is None and _only_numbers(frame.index, columns, what):
            return columns, columns
        if labels_of(frame.columns) is None and _only_numbers(frame.columns, rows, what):
            return rows, rows
    return rows, columns


def _only_numbers(axis: Any, labels: list[Any], what: str) -> bool:
    """Tell whether an axis that counts from 0 gives the positions of the other side's labels, and not states."""
    found = np.array(look_up(labels, range(len(labels))))
    is_known = found >= 0
    is_in_place = (found == np.arange(len(labels)))[is_known].all()
    has_other_numbers = any(number_in(label) is not None for label in compress(labels, ~is_known))
    if not is_known.any() or (is_in_place and not has_other_numbers):
        return True
    is_header_alone = _is_default(axis) and not all(isinstance(label, int) for label in labels)
    if is_known.all() or not is_header_alone:
        return False
    warn(
        f"{what} is matched by position: one side counts from 0, and the other has {some(labels)}; "
        "give both the same labels, or name the index if its numbers are states"
    )
    return True


def _states_of(tables: Sequence[_Labelled]) -> Space:
    """The labels of all rows come first, and then those that only columns have."""
    labels = tables[0].rows
    for side in [*(table.rows for table in tables[1:]), *(table.columns for table in tables)]:
        new = np.array(look_up(side, labels)) < 0 if len(tables) > 1 else np.ones(len(side), bool)
        labels = list(dict.fromkeys([*labels, *compress(side, new)]))
    return space_of_frame(labels, "state")


def _refuse_mistyped(tables: Sequence[_Labelled], what: str) -> None:
    """Where each next state is typed out, one that has no row and looks like another is a slip."""
    rows = dict.fromkeys(label for table in tables for label in table.rows)
    ends = [label for table in tables for label in table.columns if label not in rows]
    if slip := likely_slip(ends, list(rows)):
        raise ModelError(f"{what} leads to an {mistyped(*slip)}")


def _renames(given: Space, own: Space) -> bool:
    """Labels that have nothing in common with the frame's give its states new names."""
    if len(given) != len(own):
        return False
    found = look_up(list(own), list(given))
    is_renumbered = core(given).is_counting() and min(found) < 0 <= max(found) and are_names(list(own), len(own))
    if is_renumbered:
        warn(f"the matrix is matched by position: its labels are {some(list(own))}, and states= counts from 0")
    return is_renumbered or max(found) < 0
