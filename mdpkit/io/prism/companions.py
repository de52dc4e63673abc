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
    pattern = re.compile(rf"({re.escape(stem)})([0-9]*)({'|'.join(map(re.escape, _KINDS))})", re.IGNORECASE)
    neighbours = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
    other_models = {unpacked(other).stem for other in neighbours if _is_another_model(other, path)} - {stem}
    found: dict[tuple[str, str], Path] = {}
    for other in neighbours:
        # Names may differ in case, as on Windows and macOS, unless that spelling is another model's.
        match = pattern.fullmatch(unpacked(other).name)
        if not match:
            continue
        name, number, suffix = match.groups()
        kind = _KINDS[suffix.lower()]
        if number and kind in ("sta", "lab"):
            continue
        # model12.srew is not ours if there is a model1.tra or a model12.tra.
        if any(name + number[:end] in other_models for end in range(len(number) + 1)):
            continue
        earlier = found.setdefault((number, kind), other)
        if unpacked(earlier) != unpacked(other) and not earlier.samefile(other):
            raise ModelError(f"{path}: both {earlier.name} and {other.name} lie beside it; keep one")
    return found


def _is_another_model(other: Path, path: Path) -> bool:
    if unpacked(other).suffix.lower() != ".tra":
        return False
    return not (path.exists() and other.exists() and other.samefile(path))
