"""The loop of `mdpkit.linalg.systems.direct.fill`, in the terms of Amestoy, Davis and Duff (1996).

Eliminating a state p links all its neighbours with each other. These links are not stored. Instead p becomes an
*element*, which stands for them, and its neighbours are its *pattern* L_p. So a state i has a set E_i of elements, and
a set A_i of states that it is still linked to directly.

The helpers are kept short enough for the compiler to inline, since passing a `Graph` costs more than most of them do.
"""

from typing import NamedTuple

from mdpkit.linalg.arrays import Array
from mdpkit.linalg.kernels import Kernel, called

# What a state is: still to be eliminated; an element; an element that a later one covers; a hub, which is left to last.
VARIABLE, ELEMENT, ABSORBED, HUB = range(4)
# What `counters` holds between calls: the states eliminated, a limit below all degrees, and the steps taken.
DONE, LOWEST, STEPS = range(3)


class Graph(NamedTuple):
    starts: Array  # of each state's run of `links`
    links: Array  # E_i, then A_i
    lengths: Array  # |E_i| + |A_i|
    elements: Array  # |E_i|
    kinds: Array
    ranks: Array  # each element's place in the order
    columns: Array  # the element of rank k has the pattern ``pattern[columns[k]:columns[k + 1]]``
    pattern: Array
    marks: Array  # the rank of the last pivot that met this state or element
    outside: Array  # |L_e \ L_p|, for the elements e that the pivot p has met


class Queue(NamedTuple):
    """A doubly linked list of the states of each degree. It ends with -1, which indexes a spare place."""

    degrees: Array
    heads: Array
    after: Array
    before: Array


@Kernel
def eliminate_states(graph: Graph, queue: Queue, order: Array, counters: Array, steps: int) -> None:
    """Eliminate states of least degree until so many steps are taken, the pattern is full or only hubs are left."""
    size = len(graph.starts) - 1
    if counters[STEPS] == 0:
        for state in range(size - 1, -1, -1):
            if graph.kinds[state] == VARIABLE:
                _enter(queue, state, queue.degrees[state])
    done = counters[DONE]
    lowest = counters[LOWEST]
    taken = 0
    while done < len(order) and taken < steps:
        while queue.heads[lowest] < 0:
            lowest += 1
        begin = graph.columns[done]
        if begin + lowest > len(graph.pattern):
            break
        pivot = order[done] = queue.heads[lowest]
        _leave(queue, pivot)

        # L_p is the union of A_p and the patterns of E_p.
        graph.marks[pivot] = done
        end = begin
        for place in range(graph.lengths[pivot]):
            other = graph.links[graph.starts[pivot] + place]
            if place >= graph.elements[pivot]:
                end = _add_to_pattern(graph, other, done, end)
            elif graph.kinds[other] == ELEMENT:
                end = _absorb(graph, other, done, end)
        graph.kinds[pivot] = ELEMENT
        graph.ranks[pivot] = done
        graph.columns[done + 1] = end

        _count_outside(graph, begin, end, done)
        for entry in range(begin, end):
            state = graph.pattern[entry]
            taken += 4
            if graph.kinds[state] == HUB:
                continue
            taken += graph.lengths[state]
            elements_end, through_elements = _prune_elements(graph, state)
            direct = _prune_direct_links(graph, state, elements_end, done)
            _link_to_pivot(graph, state, pivot, elements_end, direct)
            # d_i = min(|L_p \ i| + |A_i| + sum_e |L_e \ L_p|,  d_i - 1 + |L_p \ i|,  the other states left)
            inside = end - begin - 1
            degree = min(inside + direct + through_elements, queue.degrees[state] - 1 + inside, size - done - 2)
            _leave(queue, state)
            _enter(queue, state, degree)
            lowest = min(lowest, degree)
        done += 1
        taken += 4
    counters[DONE] = done
    counters[LOWEST] = lowest
    counters[STEPS] += taken + 1


@called
def _absorb(graph: Graph, element: int, rank: int, end: int) -> int:
    """Add an element's pattern to the new one, which has the given rank and end. Give its new end."""
    graph.kinds[element] = ABSORBED
    its_rank = graph.ranks[element]
    for entry in range(graph.columns[its_rank], graph.columns[its_rank + 1]):
        end = _add_to_pattern(graph, graph.pattern[entry], rank, end)
    return end


@called
def _add_to_pattern(graph: Graph, state: int, rank: int, end: int) -> int:
    if graph.marks[state] == rank:
        return end
    graph.marks[state] = rank
    graph.pattern[end] = state
    return end + 1


@called
def _count_outside(graph: Graph, begin: int, end: int, rank: int) -> None:
    """Count, for each element that has states in the new pattern, its states outside."""
    for entry in range(begin, end):
        state = graph.pattern[entry]
        for place in range(graph.starts[state], graph.starts[state] + graph.elements[state]):
            element = graph.links[place]
            if graph.kinds[element] == ELEMENT:
                if graph.marks[element] != rank:
                    graph.marks[element] = rank
                    its_rank = graph.ranks[element]
                    graph.outside[element] = graph.columns[its_rank + 1] - graph.columns[its_rank]
                graph.outside[element] -= 1


@called
def _prune_elements(graph: Graph, state: int) -> tuple[int, int]:
    """Drop the elements that L_p covers. Give where the others end, and their states outside L_p."""
    first = free = graph.starts[state]
    outside = 0
    for place in range(first, first + graph.elements[state]):
        element = graph.links[place]
        if graph.kinds[element] != ELEMENT:
            continue
        its_outside = graph.outside[element]
        if its_outside:
            graph.links[free] = element
            free += 1
            outside += its_outside
        else:
            graph.kinds[element] = ABSORBED
    return free, outside


@called
def _prune_direct_links(graph: Graph, state: int, elements_end: int, rank: int) -> int:
    """Drop the direct links into L_p, and move the others up to the elements. Give their number."""
    first = graph.starts[state]
    kept = 0
    for place in range(first + graph.elements[state], first + graph.lengths[state]):
        if graph.marks[graph.links[place]] != rank:
            graph.links[elements_end + kept] = graph.links[place]
            kept += 1
    return kept


@called
def _link_to_pivot(graph: Graph, state: int, pivot: int, elements_end: int, direct: int) -> None:
    """Add the pivot to E_i. The first direct link goes to the end, to make room."""
    graph.links[elements_end + direct] = graph.links[elements_end]
    graph.links[elements_end] = pivot
    graph.elements[state] = elements_end + 1 - graph.starts[state]
    graph.lengths[state] = graph.elements[state] + direct


@called
def _enter(queue: Queue, state: int, degree: int) -> None:
    following = queue.heads[degree]
    queue.degrees[state] = degree
    queue.heads[degree] = state
    queue.before[state] = -1
    queue.after[state] = following
    queue.before[following] = state


@called
def _leave(queue: Queue, state: int) -> None:
    previous = queue.before[state]
    following = queue.after[state]
    if previous < 0:
        queue.heads[queue.degrees[state]] = following
    else:
        queue.after[previous] = following
    queue.before[following] = previous
