"""Register the figures and the report of the rental study."""

from mdpkit.display.views import register
from mdpkit.plot.pages import page
from mdpkit.rental.counterexamples import ConjectureSearch
from mdpkit.rental.curves import ProfitCurve, SamplePath
from mdpkit.rental.figures import plans, report, studies
from mdpkit.rental.plan import Plan
from mdpkit.rental.ranges import StableRange, Staircase
from mdpkit.rental.reproduction import ReproducedTable
from mdpkit.rental.theory import TheoryCheck

register(Plan, profit=plans.profit, path=plans.path, parts=plans.parts)
register(ProfitCurve, profit=plans.curve)
register(SamplePath, path=plans.stock)
register(Staircase, staircase=studies.staircase, profit=studies.best_profit)
register(StableRange, range=studies.stable)
register(TheoryCheck, margins=studies.margins)
register(ConjectureSearch, tally=studies.tally)
register(ReproducedTable, profit=plans.printed_profits, return_point=plans.printed_return_points)
page.register(Plan, report.page)
