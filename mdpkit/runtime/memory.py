"""Refuse work that cannot fit in memory, before anything is allocated."""

from mdpkit.errors import ModelError
from mdpkit.runtime.control_groups import spare_bytes

ALWAYS_FITS = 2**27


def available_bytes() -> float:
    import psutil

    available = min(float(psutil.virtual_memory().available), spare_bytes())
    process = psutil.Process()
    if hasattr(process, "rlimit"):  # as set by ulimit -v and -d
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit, _ = process.rlimit(kind)
            if limit != psutil.RLIM_INFINITY:
                available = min(available, max(limit - taken, 0))
    return available


def fits_in_memory(needed: float) -> bool:
    return needed <= ALWAYS_FITS or needed <= available_bytes()


def require_memory(needed: float, what: str, hint: str = "") -> None:
    if not fits_in_memory(needed):
        raise ModelError(
            f"{what} would need about {needed / 2**30:,.1f} GiB of memory, "
            f"and {available_bytes() / 2**30:,.1f} GiB is available{hint}"
        )
