"""The limits that a container, Slurm or systemd puts on this process, through Linux control groups (v1 and v2)."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

MEMBERSHIP = Path("/proc/self/cgroup")
MOUNT = Path("/sys/fs/cgroup")


class _MemoryNames(NamedTuple):
    """What one version of control groups calls its files."""

    limit: str
    usage: str
    prefix: str  # of the lines in memory.stat that include the groups below


_VERSION_1 = _MemoryNames("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
_VERSION_2 = _MemoryNames("memory.max", "memory.current", "")


def spare_bytes() -> float:
    """Give the least room that any enclosing group has left. Cached files count as room, as they can be dropped."""
    spare = math.inf
    for folder in _folders("memory"):
        for names in (_VERSION_2, _VERSION_1):
            with suppress(ValueError):  # no such file, or "max"
                spare = min(spare, _room(folder, names))
    return spare


def core_quota() -> float:
    """Give the cores' worth of processor time that this process may use."""
    cores = math.inf
    for folder in _folders("cpu"):
        words = _text(folder / "cpu.max").split()
        if not words:  # version 1
            words = [_text(folder / "cpu.cfs_quota_us"), _text(folder / "cpu.cfs_period_us")]
        with suppress(ValueError):  # no such file, or "max"
            quota, period = map(int, words)
            if quota > 0:
                cores = min(cores, quota / period)
    return cores


def _room(folder: Path, names: _MemoryNames) -> int:
    limit = int(_text(folder / names.limit))
    usage = int(_text(folder / names.usage) or 0)
    statistics = _text(folder / "memory.stat")
    cached = re.findall(rf"^{names.prefix}(?:in)?active_file (\d+)", statistics, re.MULTILINE)
    return max(limit - usage + sum(map(int, cached)), 0)


def _folders(controller: str) -> Iterator[Path]:
    """Give this process's group and all above it. Inside a container only the topmost may exist."""
    lines = _text(MEMBERSHIP).splitlines() or ["0::/"]
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers:  # version 2 has one tree for all of them
            root = MOUNT
        elif controller in controllers.split(","):
            root = MOUNT / controller
        else:
            continue
        group = Path(name.lstrip("/"))
        for each in (group, *group.parents):
            yield root / each


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
