"""Hand tasks to this process, a pool of local ones, a Dask cluster or any other executor."""

import os
import pickle
import queue
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

from mdpkit.analysis.sweeps.work import Outcome, Task, Work, describe
from mdpkit.errors import MdpkitError, ModelError
from mdpkit.runtime.threads import thread_count


class Arrival(NamedTuple):
    task: Task
    outcome: Outcome


# None is a heartbeat, for the status line.
Finished: TypeAlias = Generator[Arrival | None, None, None]
Submit: TypeAlias = Callable[[Task], "Future[Outcome]"]

CONNECT_SECONDS = 10
HEARTBEAT_SECONDS = 0.5
MOST_JOBS = 1024
MOST_SUBMITTED = 4096
WORKERS_LOST = (BrokenExecutor, CancelledError, OSError)
WORKER_DIED = Outcome(error="its worker process died, perhaps for want of memory", is_final=False)


@dataclass(frozen=True)
class Workers:
    jobs: int
    scheduler: str | None
    executor: Any

    def __post_init__(self) -> None:
        if not (isinstance(self.jobs, Integral) and 1 <= self.jobs <= MOST_JOBS):
            raise ModelError(f"jobs must be a whole number from 1 to {MOST_JOBS:,}, not {self.jobs!r}")
        given = [self.jobs > 1, self.scheduler is not None, self.executor is not None]
        if given.count(True) > 1:
            raise ModelError("give only one of jobs, scheduler and executor")
        if not (self.scheduler is None or (isinstance(self.scheduler, str) and self.scheduler.strip())):
            raise ModelError(
                f"scheduler must be an address such as 'tcp://host:8786', not {self.scheduler!r}; "
                "pass a Dask client as executor="
            )
        if isinstance(self.executor, type):
            raise ModelError(f"executor must be an instance, such as {self.executor.__name__}(), not the class")
        if not (self.executor is None or hasattr(self.executor, "submit")):
            raise ModelError(
                f"executor must be a Dask client or a concurrent.futures executor, not {type(self.executor).__name__}"
            )

    def run(self, work: Work, tasks: deque[Task], count: int) -> Finished:
        """Give outcomes as they come. The caller may add tasks in between, up to `count` in all."""
        if not tasks:
            return
        if self.jobs > 1:
            yield from _on_local_processes(work, tasks, min(int(self.jobs), count))
        elif self.scheduler is not None:
            with _connect(self.scheduler) as client:
                yield from _on_given_executor(work, tasks, client)
        elif self.executor is not None:
            yield from _on_given_executor(work, tasks, self.executor)
        else:
            while tasks:
                task = tasks.popleft()
                yield Arrival(task, work.run(task, thread_count()))


def _on_given_executor(work: Work, tasks: deque[Task], executor: Any) -> Finished:
    """Dask blames every task on a worker that keeps dying. If they are several, each runs again alone."""
    is_dask = hasattr(executor, "get_executor")
    submit = _submitter(executor.get_executor(pure=False) if is_dask else executor, work, 1)
    workers = getattr(executor, "nthreads", dict)  # only Dask names its workers
    suspects = deque[Task]()
    try:
        while tasks:
            with closing(_collect(submit, tasks, MOST_SUBMITTED)) as finished:
                for arrival in finished:
                    if arrival and arrival.outcome is WORKER_DIED:
                        suspects.append(arrival.task)
                    else:
                        yield arrival
            if len(suspects) == 1:
                yield Arrival(suspects.pop(), WORKER_DIED)
            while suspects:
                yield from _try_alone(submit, suspects.popleft(), workers)
    except WORKERS_LOST as error:
        raise MdpkitError(f"the workers were lost before the sweep was done ({describe(error)})") from None


def _try_alone(submit: Submit, task: Task, workers: Callable[[], Iterable[str]]) -> Finished:
    """The first worker lost settles it. Dask would let it kill three more, and a cluster may give up on those."""
    seen = set(workers())
    with closing(_collect(submit, deque([task]), 1)) as finished:
        for arrival in finished:
            living = seen if arrival else set(workers())
            if not seen <= living:
                yield Arrival(task, WORKER_DIED)
                return
            seen = living
            yield arrival


def _on_local_processes(work: Work, tasks: deque[Task], jobs: int) -> Finished:
    """A worker's death breaks the whole pool. The tasks under way then run one at a time, to find the one to blame."""
    import loky

    threads = max(1, thread_count() // jobs)
    suspects = deque[Task]()
    while tasks or suspects:
        source = suspects or tasks
        size = 1 if suspects else jobs
        pool = loky.ProcessPoolExecutor(size, initializer=_follow_parent, initargs=(os.getpid(),))
        lost: list[Task] = []
        try:
            yield from _collect(_submitter(pool, work, threads), source, size, lost)
            pool.shutdown()  # gently, so that the workers finish what they print or write
        except BrokenExecutor:
            if size == 1:
                yield from (Arrival(task, WORKER_DIED) for task in lost)
            else:
                suspects.extend(lost)
        finally:
            pool.shutdown(kill_workers=True)


def _collect(submit: Submit, tasks: deque[Task], most: int, lost: list[Task] | None = None) -> Finished:
    """Keep up to `most` tasks with the executor. If it breaks, those that it had go into `lost`."""
    running: dict[Future[Outcome], Task] = {}
    done: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    try:
        while tasks or running:
            while tasks and len(running) < most and done.empty():
                future = submit(tasks[0])
                running[future] = tasks.popleft()
                future.add_done_callback(done.put)
            try:
                future = done.get(timeout=HEARTBEAT_SECONDS)
            except queue.Empty:
                yield None
                continue
            outcome = _outcome(future)
            yield Arrival(running.pop(future), outcome)
    finally:
        if lost is not None:
            lost.extend(running.values())
        else:
            for future in running:
                future.cancel()


def _outcome(future: "Future[Outcome]") -> Outcome:
    # Dask moves the points of a dead worker to others, and gives up only on one that keeps killing them.
    return WORKER_DIED if type(future.exception()).__name__ == "KilledWorker" else future.result()


def _submitter(executor: Any, work: Work, threads: int) -> Submit:
    if isinstance(executor, ThreadPoolExecutor):
        return lambda task: _submit(executor, work.run, task, threads)
    packed = _pack(work, "build or metrics")
    return lambda task: _submit(executor, _run_packed, packed, _pack(task, f"point {task.number}"), threads)


def _submit(executor: Any, *call: Any) -> "Future[Outcome]":
    try:
        future: Future[Outcome] = executor.submit(*call)
    except WORKERS_LOST:
        raise
    except Exception as error:  # each library has an error of its own for this
        raise MdpkitError(
            f"the executor takes no work ({describe(error)}); if it was shut down, make a new one, or run the sweep "
            "inside its with block"
        ) from None
    return future


def _pack(thing: Work | Task, name: str) -> bytes:
    """Unlike pickle, cloudpickle takes lambdas and what a notebook defines."""
    import cloudpickle

    try:
        packed: bytes = cloudpickle.dumps(thing)
    except Exception as error:
        raise ModelError(f"{name} cannot be sent to other processes: {describe(error)}") from None
    return packed


def _run_packed(packed_work: bytes, packed_task: bytes, threads: int) -> Outcome:
    try:
        work: Work = pickle.loads(packed_work)
        task: Task = pickle.loads(packed_task)
    except Exception as error:
        raise ModelError(
            f"a worker cannot load the study ({describe(error)}); it needs the same Python version and modules"
        ) from None
    return work.run(task, threads)


def _follow_parent(parent: int) -> None:
    """End this worker when the sweep's process is gone; a pool's workers would otherwise wait for ever."""
    import psutil

    # Ctrl-C reaches the whole process group; the sweep's own process handles it, and stops the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch(first_parent: int) -> None:
        while os.getppid() == first_parent and psutil.pid_exists(parent):
            time.sleep(HEARTBEAT_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ModelError('a scheduler needs Dask; in the mdpkit folder, run: pip install ".[dask]"') from None
    try:
        return closing(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot reach a Dask scheduler at {address}: {error}") from None
