"""The paper's assumption, inequalities, lemmas and theorem, checked on one instance."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdpkit.display import Result
from mdpkit.errors import ModelError
from mdpkit.rental.model import build_model
from mdpkit.rental.paper import clock_rate
from mdpkit.rental.planning import best_plan
from mdpkit.rental.scenario import Scenario, positive_number, require_scenario
from mdpkit.solvers import Discounted, solve

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Floats = NDArray[np.float64]
RTOL = 1e-10
# The default discount rate, as a share of the service rate: 0.05 in the example.
DISCOUNT_SHARE = 0.5


@dataclass(frozen=True, kw_only=True)
class Claim:
    """One statement of the paper, and whether it holds here.

    Attributes
    ----------
    name, statement : str
    holds : bool or None
        An inequality that allows equality fails only beyond the error bound. A strict one is None where its two
        sides are equal within the bound.
    margin : float or None
        By how much it holds where it is tightest; negative where it fails. None if it concerns no state.
    state : (stock, rented, expanded) or None
        Where it is tightest.
    """

    name: str
    statement: str
    holds: bool | None
    margin: float | None
    state: tuple[int, int, int] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TheoryCheck(Result):
    """The paper's claims on one instance. Made by `check_theory`; ``check["Lemma 2"]`` gives one `Claim`.

    In the statements, J is the optimal value and ``D J`` its change when one item moves from rented to stock.

    Attributes
    ----------
    scenario : Scenario
        With the batch size that was used.
    discount_rate : float
    error_bound : float
        A limit on the error of every margin.
    claims : dict of str to Claim
    return_point : int or None
        Theorem 1's threshold: the least stock at which returning is strictly better, under the discount.
    """

    scenario: Scenario
    discount_rate: float
    error_bound: float
    claims: dict[str, Claim]
    return_point: int | None

    def __getitem__(self, name: str) -> Claim:
        return self.claims[name]

    def to_dict(self) -> dict[str, Any]:
        """Give plain values that `json.dumps` takes."""
        return asdict(self) | {"claims": [asdict(claim) for claim in self.claims.values()]}

    def to_frame(self) -> pd.DataFrame:
        """Give a row for each claim."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self.claims.values()))[["name", "holds", "margin", "state", "statement"]]

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="margins"``
            By how much each claim holds or fails.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        assumption, *claims = self.claims.values()
        failed = [claim.name for claim in claims if claim.holds is False]
        undecided = [claim.name for claim in claims if claim.holds is None]
        verdict = "holds" if assumption.holds else "does not hold, so the paper proves nothing here"
        setting = f"batch size {self.scenario.batch_size} and discount rate {self.discount_rate:g}"
        lines = [
            f"At {setting}, Assumption P {verdict}.",
            f"Fails: {', '.join(failed)}." if failed else "No inequality, lemma or theorem fails.",
        ]
        if undecided:
            lines.append(f"Too close to call: {', '.join(undecided)}.")
        return lines


def check_theory(scenario: Scenario, *, discount_rate: float | None = None) -> TheoryCheck:
    """Check Assumption P, inequalities (2) to (6), Lemmas 1 to 4 and Theorem 1 on the optimal discounted values.

    Parameters
    ----------
    scenario : Scenario
        Without the options, which the paper does not cover. Without a batch size, the best one is taken.
    discount_rate : float, optional
        Per unit of time; by default half the service rate.

    Examples
    --------
    >>> from mdpkit.rental import EXAMPLE
    >>> check = check_theory(EXAMPLE)
    >>> check["Assumption P"].holds, check["Theorem 1 (ii)"].holds
    (False, True)
    """
    require_scenario(scenario)
    for name, plain in (("delivery_time", 0), ("max_batches", 1), ("arrival_cv", 1), ("rental_cv", 1)):
        value = getattr(scenario, name)
        if value != plain:
            raise ModelError(f"the paper's theory covers only {name} {plain}, not {value:g}")
    if scenario.max_loss is not None:
        raise ModelError("the paper's theory has no max_loss")
    rate = DISCOUNT_SHARE * scenario.service_rate if discount_rate is None else discount_rate
    rate = positive_number("discount_rate", rate)
    if scenario.batch_size is None:
        scenario = scenario.replace(batch_size=best_plan(scenario).batch_size or 1)
    values = _Values(scenario, rate)
    inequalities = values.inequalities()
    lemmas = values.lemmas()
    weakest = min(inequalities, key=lambda claim: np.inf if claim.margin is None else claim.margin)
    membership = replace(weakest, name="Theorem 1 (i)", statement="J meets (2) to (6)")
    return_point, threshold = values.threshold()
    claims = (_assumption(scenario, rate), *inequalities, *lemmas, membership, threshold)
    return TheoryCheck(
        scenario=scenario,
        discount_rate=rate,
        error_bound=values.error,
        claims={claim.name: claim for claim in claims},
        return_point=return_point,
    )


def _assumption(scenario: Scenario, rate: float) -> Claim:
    """Undo the paper's choice of the unit of time, in which beta + gamma is 1."""
    shortage = scenario.arrival_rate * scenario.lost_sale_cost
    expansion = (rate + clock_rate(scenario)) * (scenario.expansion_cost + _idle_batch_cost(scenario) / rate)
    margin = min(scenario.holding_cost + scenario.revenue - shortage, shortage - expansion)
    statement = "c_h + p >= lambda c_L >= (beta + gamma) (c_S + (c_h + c_k) Q / beta)"
    return Claim(name="Assumption P", statement=statement, holds=margin >= -1e-12 * shortage, margin=margin, state=None)


def _idle_batch_cost(scenario: Scenario) -> float:
    return (scenario.holding_cost + scenario.outside_rent) * (scenario.batch_size or 0)


class _Tightest(NamedTuple):
    """The least margin of a claim at one level, and the number rented there."""

    margin: float
    rented: int
    level: int


class _Values:
    """The paper's J and its operators, as arrays over the number rented, without and with the batch."""

    def __init__(self, scenario: Scenario, rate: float) -> None:
        self._scenario = scenario
        self._rate = rate
        self._size = scenario.batch_size or 0
        solution = solve(build_model(scenario), Discounted(rate=rate), rtol=RTOL)
        expanded = solution.model.states.variables["expanded"]
        self._best = [solution.values[expanded == level] for level in (0, 1)]
        # No margin involves more than four values; the rest is for the rounding here.
        self.error = 4 * solution.error_bound + 64 * float(np.spacing(np.abs(solution.values).max()))

        # A switch is possible, either way, while no more than the company's own items are rented.
        switchable = slice(scenario.fleet_size + 1)
        waiting = [self._after_waiting(level)[switchable] for level in (0, 1)]
        # J - T_U J
        self._waiting_losses = [self._best[level][switchable] - waiting[level] for level in (0, 1)]
        # T_R J - T_U J, for each of the two switches
        premium = waiting[1] - waiting[0]
        self._expanding = premium - scenario.expansion_cost
        self._returning = -premium - scenario.return_cost

    def inequalities(self) -> list[Claim]:
        scenario = self._scenario
        without, within = self._best
        # J(x1 + Q, x2, 1) - J(x1, x2, 0)
        worth = within[: len(without)] - without
        between_costs = np.minimum(worth + scenario.return_cost, scenario.expansion_cost - worth)
        above_idle = worth + _idle_batch_cost(scenario) / self._rate
        # D J: one more in stock and one fewer rented, from each state that has one rented.
        steps = {level: -np.diff(values) for level, values in enumerate(self._best)}
        below_zero = {level: -step for level, step in steps.items()}
        below_lost_sale = {level: scenario.lost_sale_cost - step for level, step in steps.items()}
        return [
            self._claim("(2)", "-c_R <= J(x1+Q, x2, 1) - J(x1, x2, 0) <= c_S", {0: between_costs}),
            self._claim("(3)", "D J(x1+Q, x2, 1) <= D J(x1, x2, 0)", {0: np.diff(worth)}, first=1),
            self._claim("(4)", "J(x1+Q, x2, 1) - J(x1, x2, 0) >= -(c_h + c_k) Q / beta", {0: above_idle}),
            self._claim("(5)", "D J <= 0", below_zero, first=1),
            self._claim("(6)", "D J <= c_L", below_lost_sale, first=1),
        ]

    def lemmas(self) -> list[Claim]:
        expanding = self._expanding
        returning = self._returning
        last = self._scenario.fleet_size
        # Returning leads to level 0, and expanding to level 1.
        stays = {
            0: np.where(returning > 0, -self._waiting_losses[0], np.inf),
            1: np.where(expanding > 0, -self._waiting_losses[1], np.inf),
        }
        return [
            self._claim("Lemma 1", "after a switch that pays, it is optimal to stay", stays),
            self._claim("Lemma 2", "with stock, not expanding is better", {0: -expanding[:-1]}, is_strict=True),
            self._claim("Lemma 3", "without stock, expanding is better", {0: expanding[-1:]}, last, is_strict=True),
            self._claim("Lemma 4", "more stock makes returning more attractive", {1: -np.diff(returning)}, first=1),
        ]

    def threshold(self) -> tuple[int | None, Claim]:
        """Give the least stock at which returning pays, and the claim that it does at every larger one."""
        pays = np.flatnonzero(self._returning > self.error)
        count = int(pays[-1]) + 1 if len(pays) else 0
        claim = self._claim("Theorem 1 (ii)", "returning is optimal from one stock up", {1: self._returning[:count]})
        return_point = self._stock(count - 1, level=1) if count else None
        return return_point, claim

    def _after_waiting(self, level: int) -> Floats:
        """Apply T_U: one step of the paper's uniformized chain, with no switch."""
        scenario = self._scenario
        values = self._best[level]
        rented = np.arange(len(values))
        stock = rented[::-1]
        # r = p x2 - c_h x1 - c_k Q level, less lambda c_L without stock
        income = scenario.revenue * rented - scenario.holding_cost * stock - scenario.outside_rent * self._size * level
        income[stock == 0] -= scenario.arrival_rate * scenario.lost_sale_cost
        # G J = lambda (J(x2 + 1) - J(x2)) - mu x2 (J(x2) - J(x2 - 1))
        drift = scenario.arrival_rate * np.diff(values, append=values[-1])
        drift -= scenario.service_rate * rented * np.diff(values, prepend=values[0])
        # T_U J = J + (r + G J - beta J) / (beta + gamma)
        result: Floats = values + (income + drift - self._rate * values) / (self._rate + clock_rate(scenario))
        return result

    def _stock(self, rented: int, level: int) -> int:
        return self._scenario.fleet_size + self._size * level - rented

    def _claim(
        self, name: str, statement: str, margins: dict[int, Floats], first: int = 0, *, is_strict: bool = False
    ) -> Claim:
        """Judge margins that are given for each level, over the number rented from `first` up."""
        candidates = [
            _Tightest(float(part.min()), first + int(part.argmin()), level)
            for level, part in margins.items()
            if part.min(initial=np.inf) < np.inf
        ]
        if not candidates:
            return Claim(name=name, statement=statement, holds=True, margin=None, state=None)
        margin, rented, level = min(candidates)
        is_too_close = is_strict and abs(margin) <= self.error
        holds = None if is_too_close else margin >= -self.error
        state = (self._stock(rented, level), rented, level)
        return Claim(name=name, statement=statement, holds=holds, margin=margin, state=state)
