"""Spell names so that a model checker takes them."""

import re
from collections.abc import Collection, Iterable

# The reserved words of PRISM's language. It refuses them as names of variables, actions, labels and rewards.
KEYWORDS = frozenset(
    {
        *("A", "C", "E", "F", "G", "I", "P", "R", "S", "U", "W", "X"),
        *("Pmax", "Pmaxmax", "Pmaxmin", "Pmin", "Pminmax", "Pminmin"),
        *("Rmax", "Rmaxmax", "Rmaxmin", "Rmin", "Rminmax", "Rminmin"),
        *("ctmc", "ctmdp", "dtmc", "lts", "mdp", "pomdp", "popta", "pta"),
        *("nondeterministic", "probabilistic", "stochastic"),
        *("bool", "clock", "const", "double", "false", "int", "prob", "rate", "true"),
        *("filter", "formula", "func", "global", "label", "max", "min", "observable", "of"),
        *("init", "invariant", "module", "observables", "rewards", "system"),
        *("endinit", "endinvariant", "endmodule", "endobservables", "endrewards", "endsystem"),
    }
)


class Speller:
    """`renamed` collects the reserved words that it has met, each with what stands for it."""

    def __init__(self, reserved: Collection[str]) -> None:
        self._reserved = reserved
        self.renamed: dict[str, str] = {}

    def identifiers(self, labels: Iterable[object]) -> list[str]:
        """Spell labels with letters, digits and underscores, keeping them distinct. One that is fit stays as it is."""
        texts = [str(label) for label in labels]
        fit = {text for text in texts if self._spelled(text) == text}
        names: dict[str, None] = {}
        for position, text in enumerate(texts):
            name = self._spelled(text)
            while name in names or (name in fit and name != text):
                name += f"_{position}"
            names[name] = None
            if text in self._reserved:
                self.renamed[text] = name
        return list(names)

    def _spelled(self, text: str) -> str:
        name = re.sub(r"\W+", "_", text, flags=re.ASCII)
        if not name or name[0].isdigit():
            return f"_{name}"
        return f"{name}_" if name in self._reserved else name
