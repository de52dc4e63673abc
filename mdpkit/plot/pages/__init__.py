"""The HTML report."""

from mdpkit.errors import ModelError
from mdpkit.rental import Plan
from mdpkit.solvers import Solution


def write_page(result: object, title: str | None) -> str:
    # These load Matplotlib, which the command line must not wait for when it takes only the wording.
    from mdpkit.plot.pages import layout, plan, solution

    if isinstance(result, Plan):
        return layout.page(title or "Rental plan", plan.blocks(result))
    if isinstance(result, Solution):
        return layout.page(title or "Policy report", solution.blocks(result))
    raise ModelError(f"a report needs a Solution or a rental Plan, not {type(result).__name__}")
