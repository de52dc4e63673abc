"""The front door of the checks of structure."""

from mdpkit.analysis.structure.policy_checks import PolicyChecks
from mdpkit.analysis.structure.value_checks import ValueChecks


class Structure(PolicyChecks, ValueChecks):
    """Checks of the shape of a solution's policy and values. Each method gives a `Verdict`.

    The solution is first carried on to full precision. Where actions tie, a check asks whether *some* optimal policy
    has the structure. For a result of `evaluate`, the given policy and its own values are checked. For a model
    without a limit, the checks cover the trusted region.

    An `action` is a label, a list of labels, a dict of action variables or a condition on ``s, a``. Two options
    are common to the methods. `where` limits the check to some states, given as for `Space.select`. `fixed` names
    the variables that stay put while the check moves along another; by default all do, except those that follow
    from the rest.

    Parameters
    ----------
    solution : Solution
    exclude : optional
        States to leave out of every check, such as those near a truncation boundary; as for `Space.select`.
    recurrent_only : bool
        Leave out the states that the policy never visits in the long run.
    tolerance : float, optional
        Forgive violations up to this amount, in the units of the margin. By default none that is certain is forgiven.
    period : int
        For `FiniteHorizon`, the period to check, counted from 0.
    event : str, optional
        The event whose choice the checks of the policy are about. Its options then stand for the actions.

    Examples
    --------
    >>> from mdpkit import MDP, solve
    >>> run, replace = [[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]], [[1, 0, 0]] * 3
    >>> costs = [[0, 5], [1, 5], [4, 5]]
    >>> machine = MDP.from_arrays([run, replace], costs, None, "min", states={"wear": range(3)}, actions=["run", "new"])
    >>> Structure(solve(machine)).threshold("new", along="wear").threshold
    2
    """
