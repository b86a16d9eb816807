"""The places where many tasks run: in this process, in local processes, or on a Dask cluster."""

import itertools
import signal
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, NamedTuple, TypeVar

from ldqbd_cli import __version__
from ldqbd_cli.chain import Progress, clamp, silent
from ldqbd_cli.errors import InputError, LdqbdError, TooLargeError

_T = TypeVar("_T")
_R = TypeVar("_R")

_THREAD_VARIABLES = (
    *("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"),
    *("BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
)
_WARM_UP = 0.2
"""Seconds of work before its pace is judged, since the first task pays for imports."""
_WORTHWHILE = 2.5
"""Seconds of remaining work for which it pays to start processes."""
_BATCH = 0.1
"""Seconds of work in one message to a process."""
_CONNECT = 10
"""Seconds to wait for a scheduler."""
_QUEUED = 500
"""Tasks that are sent to a scheduler at once."""


def lost() -> LdqbdError:
    """The failure of a task that has no result."""
    remedy = "It may need more memory. Lower --jobs."
    return TooLargeError("the process that worked on it died", remedy=remedy)


class Workers(NamedTuple):
    """This process, ``jobs`` local processes, or the cluster of a Dask ``scheduler``."""

    jobs: int | None = None
    scheduler: str | None = None
    progress: Progress = silent

    def each(
        self, work: Callable[[_T], _R], tasks: Sequence[_T]
    ) -> Generator[tuple[int, _R | None]]:
        """The index and the result of each task, in the order in which they end.

        The result is None if the task keeps killing its process. With ``jobs`` 0, processes are
        started once the first tasks show that this pays. Closing the generator stops all work.
        """
        if self.scheduler is not None:
            if self.jobs:
                raise InputError("--jobs does not go with --scheduler", remedy="Leave one out.")
            yield from _on_cluster(work, tasks, self.scheduler, self.progress)
            return
        pending, started, jobs = deque(enumerate(tasks)), time.monotonic(), self.jobs
        while pending:
            spent, done = time.monotonic() - started, len(tasks) - len(pending)
            if (
                jobs == 0
                and done
                and spent > _WARM_UP
                and spent / done * len(pending) > _WORTHWHILE
            ):
                jobs = _cores()
            if jobs and min(jobs, len(pending)) > 1:
                yield from _in_processes(work, pending, min(jobs, len(pending)))
            else:
                index, task = pending.popleft()
                yield index, work(task)


def _cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def _in_processes(
    work: Callable[[_T], _R], pending: deque[tuple[int, _T]], jobs: int
) -> Iterator[tuple[int, _R | None]]:
    """Takes tasks from ``pending`` until none is left or a process dies."""
    from loky import ProcessPoolExecutor

    threads = dict.fromkeys(_THREAD_VARIABLES, str(max(_cores() // jobs, 1)))
    # The timeout ends idle processes, even if this one has been killed.
    pool = ProcessPoolExecutor(jobs, timeout=5, env=threads, initializer=_ignore_interrupts)
    running: dict[Future[tuple[list[_R], float]], list[tuple[int, _T]]] = {}
    size = 1
    try:
        while pending or running:
            while pending and len(running) < (2 * jobs if jobs > 1 else 1):
                batch = list(itertools.islice(pending, min(size, len(pending) // (4 * jobs) + 1)))
                running[pool.submit(_timed, work, [task for _, task in batch])] = batch
                for _ in batch:
                    pending.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                results, seconds = future.result()
                yield from zip((index for index, _ in running.pop(future)), results, strict=True)
                most = 1 if jobs == 1 else 2 * len(results)
                size = clamp(_BATCH * len(results) / seconds, 1, most)
    except BrokenExecutor:
        pass
    finally:
        pool.shutdown(kill_workers=bool(running))
    # Each task that was under way gets the machine to itself for a second try.
    suspects = deque(itertools.chain(*running.values()))
    if jobs == 1:
        yield from ((index, None) for index, _ in suspects)
    while jobs > 1 and suspects:
        yield from _in_processes(work, suspects, 1)


def _timed(work: Callable[[_T], _R], tasks: Sequence[_T]) -> tuple[list[_R], float]:
    start = time.perf_counter()
    return [work(task) for task in tasks], time.perf_counter() - start + 1e-6


def _ignore_interrupts() -> None:
    """Ctrl-C reaches all processes. The first one stops the others."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _on_cluster(
    work: Callable[[_T], _R], tasks: Sequence[_T], address: str, progress: Progress
) -> Iterator[tuple[int, _R | None]]:
    """Dask moves the tasks of a worker that stops to the others."""
    try:
        import distributed
    except ModuleNotFoundError:
        remedy = 'Install it with: pip install distributed (in a clone: pip install ".[cluster]").'
        raise InputError("--scheduler needs Dask", remedy=remedy) from None
    dask: Any = distributed
    progress(f"connecting to {address}")
    try:
        dask.comm.get_address_host(address)  # a Client with a bad address hangs as it closes
        client = dask.Client(address, timeout=_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at '{address}': {error}",
            remedy="Give the address that 'dask scheduler' prints, as in tcp://host:8786.",
        ) from None
    with client:
        progress(f"waiting for a worker of {address}")
        client.wait_for_workers(1)
        _require_same_version(client)
        pending, indices = enumerate(tasks), dict[Any, int]()
        running = dask.as_completed(loop=client.loop)
        while True:
            if len(indices) < _QUEUED and (batch := list(itertools.islice(pending, _QUEUED))):
                futures = client.map(work, [task for _, task in batch], pure=False, key="ldqbd")
                indices |= zip(futures, (index for index, _ in batch), strict=True)
                running.update(futures)
            if not indices:
                return
            index = indices.pop(future := next(running))
            try:
                result = future.result()
            except dask.KilledWorker:
                result = None
            except (dask.CancelledError, OSError):
                problem = f"the scheduler at '{address}' has gone"
                raise InputError(problem, remedy="Start it again.") from None
            yield index, result


def _require_same_version(client: Any) -> None:
    def version() -> str:  # local, so that it travels as code
        import importlib.util

        found = importlib.util.find_spec("ldqbd_cli")
        return str(importlib.import_module("ldqbd_cli").__version__) if found else "none"

    for worker, found in client.run(version, on_error="ignore").items():
        if found != __version__:
            raise InputError(
                f"the worker {worker} has ldqbd version {found}",
                remedy=f"Install version {__version__} on every worker.",
            )
