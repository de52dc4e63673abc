"""The loop of `mdpkit.linalg.systems.direct.fill`."""

from mdpkit.linalg.arrays import Array
from mdpkit.linalg.kernels import Kernel

# What a state is: still to be eliminated; an element, which links its pattern; absorbed in a later one; a hub.
VARIABLE, ELEMENT, ABSORBED, HUB = range(4)


@Kernel
def eliminate_states(
    starts: Array, links: Array, table: Array, order: Array, pattern: Array, columns: Array, counters: Array, steps: int
) -> None:
    """Eliminate states of least degree until so many steps are taken, `pattern` is full or only hubs are left.

    A state's run of `links` lists its elements first, then the states that it is still linked to directly. The pattern
    of the k-th state eliminated is ``pattern[columns[k]:columns[k + 1]]``. States of one degree form a linked list.
    """
    kinds, degrees, lengths, elements, ranks = table[0], table[1], table[2], table[3], table[4]
    heads, after, before, marks, outside = table[5], table[6], table[7], table[8], table[9]
    size, done, lowest, taken = len(starts) - 1, counters[0], counters[1], 0
    for state in range(size - 1 if counters[2] == 0 else -1, -1, -1):
        if kinds[state] == VARIABLE:
            after[state], before[state], heads[degrees[state]] = heads[degrees[state]], -1, state
            before[after[state]] = state
    while done < len(order) and taken < steps:
        while heads[lowest] < 0:
            lowest += 1
        pivot, begin = heads[lowest], columns[done]
        if begin + lowest > len(pattern):
            break
        heads[lowest], before[after[pivot]] = after[pivot], -1
        marks[pivot], end = done, begin
        for place in range(lengths[pivot]):
            other = links[starts[pivot] + place]
            if place >= elements[pivot]:
                if marks[other] != done:
                    marks[other], pattern[end], end = done, other, end + 1
            elif kinds[other] == ELEMENT:
                kinds[other] = ABSORBED
                for entry in range(columns[ranks[other]], columns[ranks[other] + 1]):
                    if marks[pattern[entry]] != done:
                        marks[pattern[entry]], pattern[end], end = done, pattern[entry], end + 1
        kinds[pivot], ranks[pivot], order[done], columns[done + 1] = ELEMENT, done, pivot, end
        # Count, for each element nearby, its states outside the new pattern.
        for entry in range(begin, end):
            state = pattern[entry]
            for place in range(starts[state], starts[state] + elements[state]):
                other = links[place]
                if kinds[other] == ELEMENT:
                    if marks[other] != done:
                        marks[other], outside[other] = done, columns[ranks[other] + 1] - columns[ranks[other]]
                    outside[other] -= 1
        for entry in range(begin, end):
            state = pattern[entry]
            taken += 4
            if kinds[state] == HUB:
                continue
            first = free = starts[state]
            degree, middle, taken = end - begin - 1, first + elements[state], taken + lengths[state]
            for place in range(first, middle):
                other = links[place]
                if kinds[other] == ELEMENT and outside[other]:
                    links[free], free, degree = other, free + 1, degree + outside[other]
                elif kinds[other] == ELEMENT:
                    kinds[other] = ABSORBED
            newest = free
            for place in range(middle, first + lengths[state]):
                if marks[links[place]] != done:
                    links[free], free, degree = links[place], free + 1, degree + 1
            links[free], links[newest] = links[newest], pivot
            elements[state], lengths[state] = newest + 1 - first, free + 1 - first
            if before[state] < 0:
                heads[degrees[state]] = after[state]
            else:
                after[before[state]] = after[state]
            before[after[state]] = before[state]
            degree = degrees[state] = min(degree, degrees[state] + end - begin - 2, size - done - 2)
            after[state], before[state], heads[degree] = heads[degree], -1, state
            before[after[state]] = state
            lowest = degree if degree < lowest else lowest
        done, taken = done + 1, taken + 4
    counters[0], counters[1], counters[2] = done, lowest, counters[2] + taken + 1
