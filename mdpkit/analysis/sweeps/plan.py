"""The order in which the points are done, and which of them start from the values of another."""

from collections import deque
from collections.abc import Mapping

from mdpkit.analysis.sweeps.points import Point
from mdpkit.analysis.sweeps.work import Outcome, Task

# With warm starts, so many consecutive points start from the values of the one in their middle, the *leader*.
GROUP_SIZE = 7


class Plan:
    """`ready` holds the tasks that can begin. The others wait for their leader."""

    def __init__(self, points: list[Point], done: Mapping[int, Outcome], warm_start: bool) -> None:
        self.ready = deque[Task]()
        self._followers: dict[int, list[Task]] = {}
        size = GROUP_SIZE if warm_start else 1
        for first in range(0, len(points), size):
            group = range(first, min(first + size, len(points)))
            leader = group[len(group) // 2]
            followers = [Task(number, points[number]) for number in group if number != leader and number not in done]
            if leader in done:
                self.ready.extend(task._replace(guess=done[leader].values) for task in followers)
            else:
                self.ready.append(Task(leader, points[leader], is_leader=len(group) > 1))
                self._followers[leader] = followers

    def release_followers(self, finished: Task, outcome: Outcome) -> None:
        """They go first, so that the values of few leaders are held at a time."""
        for task in reversed(self._followers.pop(finished.number, [])):
            self.ready.appendleft(task._replace(guess=outcome.values))
