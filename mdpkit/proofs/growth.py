"""How fast the rates grow far out, which decides whether the optimality equation describes a process at all."""

from mdpkit.proofs.checker.exact import Json, Poly, number
from mdpkit.proofs.reading.formulas import Unreadable
from mdpkit.proofs.regions import Patch


def has_bounded_rates(term: Json, patch: Patch) -> bool:
    """Refuse a drift outwards that grows faster than the state, since the process may then explode."""
    if not patch.is_state(patch.state):
        return True
    is_bounded = True
    for option in patch.scores(term, patch.state):
        for move in term["options"][option]["moves"]:
            rate = patch.evaluate(move["rate"], patch.state)
            is_bounded &= _degree(patch, rate) == 0
            for place, rule in zip(patch.state, move["to"], strict=True) if rate.terms else ():
                if _runs_away(patch, rate, place, patch.evaluate(rule, patch.state)):
                    raise Unreadable(
                        f"{term['name']!r} drives a variable outwards at a pace that grows faster than the variable, "
                        "so the process may reach infinity in a finite time"
                    )
    return is_bounded


def _runs_away(patch: Patch, rate: Poly, start: Poly, end: Poly) -> bool:
    if _degree(patch, rate) + _degree(patch, end - start) <= 1 or _degree(patch, end) == 0:
        return False
    # Far out, the sign of the variable is that of its endless parameters.
    signs = {1 if factor > 0 else -1 for names, factor in start.terms.items() if _degree(patch, Poly({names: 1}))}
    return not signs or any(patch.least((start - end) * sign) < 0 for sign in signs)


def _degree(patch: Patch, poly: Poly) -> float:
    """Give a power of the endless parameters that the polynomial does not outgrow."""
    return max((sum(_growth(patch, symbol) for symbol in symbols) for symbols in poly.terms), default=0)


def _growth(patch: Patch, symbol: str) -> float:
    if symbol in patch.widths:
        return 1 if patch.widths[symbol] is None else 0
    name, parameter, argument = patch.curves[symbol]
    inner = _degree(patch, argument)
    if inner == 0 or name == "log":
        return min(inner, 0.01)
    if name == "power":
        return max(float(number(parameter)), 0) * inner
    way = -1 if name == "growth" and number(parameter) < 1 else 1
    return 0 if patch.least(argument * -way) > float("-inf") else float("inf")
