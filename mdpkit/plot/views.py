"""Register the figures of the toolkit's own results."""

from mdpkit.analysis import BestRule, Comparison, CrossCheck, Sensitivity, Simulation, TradeOff, Verdict
from mdpkit.analysis.sweeps import Monotonicity, Sweep
from mdpkit.chains import PassageTime, SteadyState
from mdpkit.display.views import register
from mdpkit.plot import comparisons, limits, long_run, solutions, studies, sweeps, verdicts
from mdpkit.plot.pages import page, solution
from mdpkit.solvers import Solution

register(
    Solution,
    policy=solutions.policy,
    values=solutions.values,
    convergence=solutions.convergence,
    probability=solutions.probability,
)
register(SteadyState, distribution=long_run.distribution, parts=long_run.parts)
register(Simulation, path=long_run.path, distribution=long_run.distribution, parts=long_run.parts)
register(Comparison, convergence=comparisons.convergence, seconds=comparisons.seconds)
register(CrossCheck, difference=comparisons.difference)
register(Verdict, verdict=verdicts.verdict)
register(Sensitivity, gain=studies.gain, staircase=studies.staircase)
register(Sweep, column=sweeps.column)
register(Monotonicity, trend=sweeps.trend)
register(TradeOff, curve=limits.curve)
register(BestRule, parameters=limits.parameters)
register(PassageTime, distribution=limits.passage)
page.register(Solution, solution.page)
