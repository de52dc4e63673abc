"""What makes two sweeps the same study."""

from collections.abc import Mapping
from typing import Any

from mdpkit.analysis.sweeps.fingerprint import Digester, fingerprint
from mdpkit.analysis.sweeps.points import Point
from mdpkit.analysis.sweeps.work import Work


class Identity:
    """`digests` go into the header of a results file."""

    def __init__(self, work: Work, points: list[Point], warm_start: bool, study: Any) -> None:
        named = study is not None
        metric_names = list(work.metrics) if isinstance(work.metrics, Mapping) else None
        self._inputs = {
            "the points": points,
            "the name of the study": study,
            "build or a variable it reads": None if named else work.build,
            "the metrics": metric_names if named else work.metrics,
            "the solver's options": (work.criterion, work.method, work.rtol, bool(warm_start)),
        }
        self.digests = {name: fingerprint(thing) for name, thing in self._inputs.items()}

    def differences(self, stored: Mapping[str, Any]) -> list[str]:
        """Name the inputs that are not those of a results file."""
        return [self._described(name) for name in self._inputs if not self._matches(name, stored.get(name))]

    def _matches(self, name: str, stored: Any) -> bool:
        return bool(stored == self.digests[name] or stored == Digester(verbatim=True).digest(self._inputs[name]))

    def _described(self, name: str) -> str:
        digester = Digester()
        digester.digest(self._inputs[name])
        if digester.met_generator:
            return f"{name}, perhaps only in the state of a random generator, which is best made inside build"
        return name
