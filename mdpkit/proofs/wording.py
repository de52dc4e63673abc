"""The scope of a theorem in words, and the theorem as Markdown or LaTeX."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from mdpkit.display.result import printable
from mdpkit.proofs.checker.statements import NEIGHBOURS, worded_inequality
from mdpkit.proofs.inequalities import Candidate
from mdpkit.proofs.meaning import Meaning
from mdpkit.proofs.reading.coordinates import Coordinate
from mdpkit.proofs.theory import Theory

SHOWN_TERMS = 8
LATEX = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # after a line break or an item, these would be read as arguments
}


class Theorem(NamedTuple):
    """Plain text throughout."""

    statements: list[str]
    scope: list[str]
    table: list[list[str]]  # with its header first


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def title(candidate: Candidate, theory: Theory) -> str:
    """Name an inequality so that it claims nothing across a gap in the states."""
    may_have_gaps = any(map(Meaning(theory).may_have_gaps, candidate.stated.get("along", ())))
    return candidate.name + NEIGHBOURS * may_have_gaps


def of_values(candidate: Candidate, theory: Theory) -> str:
    if "shape" in candidate.stated:
        return f"The values are {title(candidate, theory)}."
    return f"The values meet {candidate.name}: {worded_inequality(candidate.stated, theory.model)}."


def scope(theory: Theory) -> list[str]:
    """Say for which states and numbers the theorem holds."""
    coordinates = theory.equation.coordinates
    ranges = ", ".join(map(_range, coordinates.free))
    states = f"It holds in all states with {ranges}{'' if coordinates.where is None else ' that where= admits'}."
    if theory.model["time"] == "discrete":
        return [states, "It holds for the probabilities and amounts as they are given."]
    names = [repr(term["name"]) for term in theory.model["terms"]]
    listed = ", ".join(names[:SHOWN_TERMS]) + (f" ... ({len(names)} in all)" if len(names) > SHOWN_TERMS else "")
    return [states, f"The rates and flows of each term may be multiplied by a positive number of its own: {listed}."]


def grounds(theory: Theory) -> str:
    """Give the scope of one claim, which is read without the theorem beside it."""
    names = "; ".join(theory.candidates[key].name for key in theory.kept)
    needed = f"all the inequalities proved ({names})" if names else "no condition"
    return " ".join(scope(theory) + assumptions(theory, needed))


def assumptions(theory: Theory, needed: str = "all the inequalities above") -> list[str]:
    """Say for which criteria it holds, and what is taken on trust. `needed` is what the final values must meet."""
    coordinates = theory.equation.coordinates
    lines = [f"It holds under any discount, and over any finite horizon whose final values meet {needed}."]
    if coordinates.is_finite:
        lines.append(
            "It passes to the long-run average if the best gain is the same from every state, with the optimal bias "
            "as the values (Puterman, 1994, chapters 8 and 10)."
        )
    else:
        if not theory.has_bounded_rates:
            lines.append(
                "The rates have no bound, so the values are assumed to be the limit of those of models with bounded "
                "rates that keep the same inequalities (Blok and Spieksma, 2015)."
            )
        lines.append(
            "The discounted values are assumed to be finite, and the limit of those over a growing horizon. "
            "It passes to the long-run average if their differences converge as the discount vanishes, "
            "as under the conditions of Sennott (1999, chapter 7)."
        )
    if coordinates.is_listed:
        return [*lines, "The rules were read in exact arithmetic, and compared with the functions in every state."]
    return [
        *lines,
        "The rules were read as formulas, in exact arithmetic. Each is assumed to depend on its own state and "
        "decision alone, which was tried in a sample of states.",
    ]


def _range(coordinate: Coordinate) -> str:
    name, low, high, labels = coordinate
    if labels is not None:
        steps = "a step goes from one to the next" if coordinate.title == name else f"{coordinate.title} counts from 0"
        return f"{name} at any of its {len(labels)} values ({steps})"
    if low is None:
        return f"any {name}" if high is None else f"{name} <= {high}"
    return f"{name} >= {low}" if high is None else f"{low} <= {name} <= {high}"


def markdown(theorem: Theorem) -> str:
    def text(words: str) -> str:
        return re.sub(r"([\\`*_{}\[\]<>#|$&~!@:])", r"\\\1", printable(words))

    def row(cells: Sequence[str]) -> str:
        return f"| {' | '.join(cells)} |"

    header, *rows = ([text(cell) for cell in cells] for cells in theorem.table)
    blocks = [
        ["**Theorem.**"],
        [f"- {text(statement)}" for statement in theorem.statements],
        [text(line) for line in theorem.scope],
        [row(header), row(["---"] * len(header)), *map(row, rows)],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def latex(theorem: Theorem) -> str:
    def text(words: str) -> str:
        return "".join(LATEX.get(letter, letter) for letter in printable(words))

    header, *rows = (" & ".join(map(text, cells)) + r" \\" for cells in theorem.table)
    lines = [
        r"\paragraph{Theorem.}",
        r"\begin{itemize}",
        *(rf"\item {text(statement)}" for statement in theorem.statements),
        r"\end{itemize}",
        *map(text, theorem.scope),
        "",
        rf"\begin{{tabular}}{{{'l' * len(theorem.table[0])}}}",
        header,
        r"\hline",
        *rows,
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
