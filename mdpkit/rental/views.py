"""Register the figures and the report of the rental study."""

from mdpkit.display.views import register
from mdpkit.plot.pages import page
from mdpkit.rental import plan_figures, report, study_figures
from mdpkit.rental.counterexamples import ConjectureSearch
from mdpkit.rental.curves import ProfitCurve, SamplePath
from mdpkit.rental.plan import Plan
from mdpkit.rental.ranges import StableRange, Staircase
from mdpkit.rental.reproduction import ReproducedTable
from mdpkit.rental.theory import TheoryCheck

register(Plan, profit=plan_figures.profit, path=plan_figures.path, parts=plan_figures.parts)
register(ProfitCurve, profit=plan_figures.curve)
register(SamplePath, path=plan_figures.stock)
register(Staircase, staircase=study_figures.staircase, profit=study_figures.best_profit)
register(StableRange, range=study_figures.stable)
register(TheoryCheck, margins=study_figures.margins)
register(ConjectureSearch, tally=study_figures.tally)
register(ReproducedTable, profit=plan_figures.printed_profits, return_point=plan_figures.printed_return_points)
page.register(Plan, report.page)
