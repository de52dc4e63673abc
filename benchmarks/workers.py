"""Two workers against one, on solves of about a second. Run ``python -m benchmarks.workers`` on an idle machine."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks import tables
from mdpkit import gallery
from mdpkit.analysis.sweeps import Sweep, sweep
from mdpkit.runtime.threads import limit_threads

POINTS, BUFFER = 28, 319
# As docs/guides/sweeps.md advises.
KEEP_FREED_MEMORY = {
    "distributed.nanny.pre-spawn-environ": {"MALLOC_TRIM_THRESHOLD_": 2**30, "MALLOC_MMAP_THRESHOLD_": 2**25}
}


def rows(points: int = POINTS, buffer: int = BUFFER) -> list[dict[str, str]]:
    """Time one sweep in each way. Starting local processes is timed; starting a cluster, which outlives it, is not."""
    run = partial(sweep, partial(gallery.tandem_queues, buffer=buffer))
    grid = {"holding_cost": np.linspace(0.08, 0.12, points)}
    run({"holding_cost": 0.1})  # compiles the kernels, if they are not cached yet
    with limit_threads(1):
        timings = {"this process, one thread": _timed(run, grid)}
        timings["the same, with warm starts"] = _timed(run, grid, warm_start=True)
    timings["this process, all threads"] = _timed(run, grid)
    timings["jobs=2"] = _timed(run, grid, jobs=2)
    if find_spec("distributed"):
        import dask
        from distributed import LocalCluster

        for count, name in ((1, "Dask, one worker"), (2, "Dask, two workers")):
            options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
            with (
                dask.config.set(KEEP_FREED_MEMORY),
                LocalCluster(
                    n_workers=count,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs=options,
                ) as cluster,
            ):
                timings[name] = _timed(run, grid, scheduler=cluster.scheduler_address)
    reference, baseline = next(iter(timings.values()))
    return [
        {
            "Runs on": name,
            "Seconds": f"{seconds:.1f}",
            "Seconds a point": f"{seconds / points:.2f}",
            "Speed-up": f"{baseline / seconds:.2f}x",
            "Table": _agreement(result, reference),
        }
        for name, (result, seconds) in timings.items()
    ]


def _timed(run: Callable[..., Sweep], grid: dict[str, Any], **options: Any) -> tuple[Sweep, float]:
    started = time.perf_counter()
    result = run(grid, **options)
    seconds = time.perf_counter() - started
    if error := next(filter(None, result.errors), None):
        raise SystemExit(f"a point failed: {error}")
    return result, seconds


def _agreement(result: Sweep, reference: Sweep) -> str:
    if result.results == reference.results:
        return "identical"
    is_close = (abs(result["gain"] - reference["gain"]) <= result["error_bound"] + reference["error_bound"]).all()
    return "within the bounds" if is_close else "DIFFERENT"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=POINTS)
    parser.add_argument("--buffer", type=int, default=BUFFER, help="a model has (buffer + 1) ** 2 states")
    print(tables.markdown(rows(**vars(parser.parse_args()))))
