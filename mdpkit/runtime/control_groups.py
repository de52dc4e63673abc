"""The limits that a container, Slurm or systemd puts on this process, through Linux control groups (v1 and v2)."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MEMBERSHIP, MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def spare_bytes() -> float:
    """Give the least room that any enclosing group has left. Cached files count as room, as they can be dropped."""
    spare = math.inf
    for folder in _folders("memory"):
        for limit, usage, prefix in (("max", "current", ""), ("limit_in_bytes", "usage_in_bytes", "total_")):
            with suppress(ValueError):  # no such file, or "max"
                room = int(_text(folder / f"memory.{limit}")) - int(_text(folder / f"memory.{usage}") or 0)
                cached = re.findall(rf"^{prefix}(?:in)?active_file (\d+)", _text(folder / "memory.stat"), re.MULTILINE)
                spare = min(spare, max(room + sum(map(int, cached)), 0))
    return spare


def core_quota() -> float:
    """Give the cores' worth of processor time that this process may use."""
    cores = math.inf
    for folder in _folders("cpu"):
        words = _text(folder / "cpu.max").split() or [
            _text(folder / f"cpu.cfs_{end}_us") for end in ("quota", "period")
        ]
        with suppress(ValueError):
            quota, period = map(int, words)
            cores = min(cores, quota / period if quota > 0 else math.inf)
    return cores


def _folders(controller: str) -> Iterator[Path]:
    """Give this process's group and all above it. Inside a container only the topmost may exist."""
    for line in _text(MEMBERSHIP).splitlines() or ["0::/"]:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (MOUNT / (controllers and controller) / each for each in (group, *group.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
