"""Searches of the transition graph. `offsets` says where each state's entries begin among `targets`."""

from mdpkit.linalg.arrays import Array
from mdpkit.linalg.kernels import Kernel

Links = tuple[Array, Array, Array]


@Kernel
def strong_components(
    offsets: Array, targets: Array, downwards: bool, numbers: Array, stacks: Array, counters: Array, steps: int
) -> bool:
    """Go on with Gabow's path-based search for about so many steps, and tell whether it has ended.

    A state's number is 0 until it is seen, then its place on the stack counted from 1, and at last the number of
    states plus 1 plus its component. Components are numbered as they are finished, so those led to come first.
    """
    size, path, cursors, stack, roots = len(numbers), stacks[0], stacks[1], stacks[2], stacks[3]
    tried, depth, height, open_count, seen, found = (
        counters[0], counters[1], counters[2], counters[3], counters[4], counters[5]
    )  # fmt: skip
    while steps > 0 and (depth or tried < size):
        fresh, steps = -1, steps - 1
        if not depth:
            fresh, tried = size - 1 - tried if downwards else tried, tried + 1
            if numbers[fresh]:
                continue
        else:
            state = path[depth - 1]
            entry, end = offsets[state] + cursors[depth - 1], offsets[state + 1]
            # Once all states are seen and those left form one component, no further entry can change anything.
            if seen == size and open_count == 1:
                entry = end
            steps += entry
            while entry < end and fresh < 0:
                target = targets[entry]
                if not numbers[target]:
                    fresh = target
                else:
                    while roots[open_count - 1] > numbers[target]:
                        open_count -= 1
                entry += 1
            steps -= entry
            cursors[depth - 1] = entry - offsets[state]
        if fresh >= 0:
            path[depth], cursors[depth], stack[height] = fresh, 0, fresh
            depth, height, seen = depth + 1, height + 1, seen + 1
            numbers[fresh] = roots[open_count] = height
            open_count += 1
        else:
            depth -= 1
            if roots[open_count - 1] == numbers[path[depth]]:
                open_count -= 1
                while height >= roots[open_count]:
                    height -= 1
                    numbers[stack[height]] = size + 1 + found
                found += 1
    counters[0], counters[1], counters[2] = tried, depth, height
    counters[3], counters[4], counters[5] = open_count, seen, found
    return not depth and tried == size


@Kernel
def mark_leading(offsets: Array, targets: Array, marks: Array) -> None:
    """In one pass, mark each state that leads to a marked one."""
    for state in range(len(marks)):
        if not marks[state]:
            for entry in range(offsets[state], offsets[state + 1]):
                if marks[targets[entry]]:
                    marks[state] = True
                    break


@Kernel
def mark_following(offsets: Array, targets: Array, marks: Array, unmarked: int) -> int:
    """In one pass, mark each state that a marked one leads to. Give how many are still unmarked."""
    for state in range(len(marks)):
        if unmarked and marks[state]:
            for entry in range(offsets[state], offsets[state + 1]):
                unmarked -= not marks[targets[entry]]
                marks[targets[entry]] = True
    return unmarked


@Kernel
def sort_by_label(labels: Array, free: Array, order: Array) -> None:
    """Counting sort; `free` says where each label's run begins, and is used up."""
    for state in range(len(labels)):
        order[free[labels[state]]] = state
        free[labels[state]] += 1


@Kernel
def prune(forward: Links, backward: Links, left: Array, scratch: tuple[Array, ...], most: int, inside: Array) -> None:
    """Where a suspect can now reach at most so many states, drop the pairs that enter them: there is no way back.

    The owners of those pairs are the next suspects, first the ones left without any pair.
    """
    (starts, indptr, targets), (owners, incoming_starts, incoming) = forward, backward
    is_waiting, suspects, dead, found_by, members = scratch
    waiting = dead_count = search = 0
    for state in range(len(left)):
        if is_waiting[state] and left[state]:
            suspects[waiting], waiting = state, waiting + 1
        elif is_waiting[state]:
            dead[dead_count], dead_count = state, dead_count + 1
    while waiting or dead_count:
        if dead_count:
            dead_count -= 1
            first = dead[dead_count]
        else:
            waiting -= 1
            first = suspects[waiting]
            is_waiting[first] = 0
            if not left[first]:
                continue
        search, count, done = search + 1, 1, 0 if left[first] else 1
        members[0], found_by[first] = first, search
        while done < count <= most:
            state = members[done]
            for pair in range(starts[state], starts[state + 1]):
                if inside[pair] and count <= most:
                    for entry in range(indptr[pair], indptr[pair + 1]):
                        if found_by[targets[entry]] != search:
                            found_by[targets[entry]], members[count] = search, targets[entry]
                            count += 1
            done += 1
        for member in range(count if count <= most else 0):
            state = members[member]
            for entry in range(incoming_starts[state], incoming_starts[state + 1]):
                pair = incoming[entry]
                if inside[pair] and found_by[owners[pair]] != search:
                    owner, inside[pair] = owners[pair], False
                    left[owner] -= 1
                    if not left[owner]:
                        dead[dead_count], dead_count = owner, dead_count + 1
                    elif not is_waiting[owner]:
                        suspects[waiting], is_waiting[owner], waiting = owner, 1, waiting + 1


@Kernel
def attract(
    incoming: tuple[Array, Array, Array], left: Array, queue: Array, count: int, usable: Array, inside: Array
) -> None:
    """Strike out the pairs that lead to a queued state, and queue each state that has none `left`."""
    (owners, indptr, pairs), done = incoming, 0
    while done < count:
        for entry in range(indptr[queue[done]], indptr[queue[done] + 1]):
            pair = pairs[entry]
            if usable[pair]:
                state = owners[pair]
                usable[pair], left[state] = False, left[state] - 1
                if left[state] == 0 and not inside[state]:
                    inside[state], queue[count], count = True, state, count + 1
        done += 1
