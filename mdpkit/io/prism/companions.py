"""Find the files that belong to a .tra file."""

import re
from pathlib import Path

from mdpkit.errors import ModelError
from mdpkit.io.text import unpacked

# Storm fixes no suffixes for rewards; the last three are those of its own examples.
_KINDS = {".sta": "sta", ".lab": "lab", ".srew": "srew", ".trew": "trew"}
_KINDS |= {".state.rew": "srew", ".trans.rew": "trew", ".rew": "srew"}


def companions(path: Path) -> dict[tuple[str, str], Path]:
    """Give them by (number, kind). PRISM numbers several reward structures: model1.srew, model2.srew, ..."""
    stem = unpacked(path).stem
    pattern = re.compile(rf"{re.escape(stem)}([0-9]*)((?i:{'|'.join(map(re.escape, _KINDS))}))")
    neighbours = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
    models = {unpacked(other).stem for other in neighbours if unpacked(other).suffix.lower() == ".tra"} - {stem}
    found: dict[tuple[str, str], Path] = {}
    for other in neighbours:
        if not (match := pattern.fullmatch(unpacked(other).name)):
            continue
        number, kind = match[1], _KINDS[match[2].lower()]
        # model12.srew is not ours if there is a model1.tra or a model12.tra.
        if number and (kind in ("sta", "lab") or any(stem + number[: end + 1] in models for end in range(len(number)))):
            continue
        earlier = found.setdefault((number, kind), other)
        if unpacked(earlier) != unpacked(other):
            raise ModelError(f"{path}: both {earlier.name} and {other.name} lie beside it; keep one")
    return found
