"""The two steps of policy iteration under a discount, in decimal numbers of the current precision."""

from decimal import Decimal

from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.runtime.deadline import check_deadline
from mdpkit.solvers.engine.problem import Problem


class DecimalEquation:
    """The free states are eliminated in the given `order`. The ends keep their `known` values."""

    def __init__(self, problem: Problem, decay: Decimal, order: Indices, known: Floats) -> None:
        self._decay = decay
        self._order = [*order.tolist(), *range(problem.free, problem.pairs.state_count)]
        self._starts = problem.pairs.starts.tolist()
        self._rewards = [Decimal(reward) for reward in problem.rewards.tolist()]
        self._rewards[len(self._rewards) - len(known) :] = [decay * Decimal(value) for value in known.tolist()]
        self._weights: list[dict[int, Decimal]] = [{} for _ in self._rewards]
        scale = Decimal(problem.scale)
        entries = problem.pairs.moves.tocoo()
        for pair, target, weight in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
            row = self._weights[pair]
            row[target] = row.get(target, 0) + scale * Decimal(weight)

    def evaluate(self, policy: list[int]) -> list[Decimal]:
        """Eliminate the states one by one, without subtraction."""
        weights = [dict(self._weights[pair]) for pair in policy]
        values = [self._rewards[pair] for pair in policy]
        leaks = [self._decay for _ in policy]
        sources: list[set[int]] = [set() for _ in policy]
        for state, row in enumerate(weights):
            for target in row:
                sources[target].add(state)
        for state in self._order:
            check_deadline()
            # v[state] = (reward + sum of weight * v[target]) / (leak + sum of weight)
            stay = 1 / (leaks[state] + sum(weights[state].values()))
            row = weights[state] = {target: weight * stay for target, weight in weights[state].items()}
            values[state] *= stay
            leaks[state] *= stay
            for target in row:
                sources[target].discard(state)
            # Put that into the equation of each state that leads here.
            for source in sources[state]:
                entering = weights[source].pop(state)
                values[source] += entering * values[state]
                leaks[source] += entering * leaks[state]
                for target in row.keys() - {source}:
                    weights[source][target] = weights[source].get(target, 0) + entering * row[target]
                    sources[target].add(source)
        for state in reversed(self._order):
            values[state] += sum(weight * values[target] for target, weight in weights[state].items())
        return values

    def improve(self, values: list[Decimal], policy: list[int], margin: Decimal) -> tuple[list[int], Decimal]:
        """Give the next policy, and the largest residual of its pairs or of any better ones."""
        improved = []
        worst = Decimal(0)
        for state, held in enumerate(policy):
            pairs = range(self._starts[state], self._starts[state + 1])
            residuals = {pair: self._residual(pair, values, values[state]) for pair in pairs}
            best = max(residuals, key=residuals.__getitem__)
            improved.append(best if residuals[best] > residuals[held] + margin else held)
            worst = max(worst, abs(residuals[best]), abs(residuals[held]))
        return improved, worst

    def _residual(self, pair: int, values: list[Decimal], here: Decimal) -> Decimal:
        drift = sum(weight * (values[target] - here) for target, weight in self._weights[pair].items())
        return self._rewards[pair] + drift - self._decay * here
