"""Refuse work that cannot fit in memory, before anything is allocated."""

from contextlib import suppress
from pathlib import Path

from mdpkit.errors import ModelError

ALWAYS_FITS = 2**27


def available_bytes() -> float:
    import psutil

    available = float(psutil.virtual_memory().available)
    # In a container the limit is below what the machine has.
    with suppress(OSError, ValueError):
        available = min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return available


def fits_in_memory(needed: float) -> bool:
    return needed <= ALWAYS_FITS or needed <= available_bytes()


def require_memory(needed: float, what: str) -> None:
    if not fits_in_memory(needed):
        raise ModelError(
            f"{what} would need about {needed / 2**30:,.1f} GiB of memory, "
            f"and {available_bytes() / 2**30:,.1f} GiB is available"
        )
