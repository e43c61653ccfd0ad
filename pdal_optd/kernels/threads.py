"""Run kernels side by side in threads.

How work is split never depends on the number of threads, so neither do the results.
"""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

CHUNK_POINTS = 1 << 18
_WORKER = "optd-worker"


def thread_count() -> int:
    """NUMBA_NUM_THREADS, or else the cores that this process may use; 1 within parallel work."""
    within = threading.current_thread().name.startswith(_WORKER)
    return 1 if within else int(numba.config.NUMBA_NUM_THREADS)


def in_parallel(work: Callable[[Task], Outcome], tasks: Iterable[Task]) -> list[Outcome]:
    """The outcome of `work` for each task, in the tasks' order."""
    tasks = list(tasks)
    threads = min(thread_count(), len(tasks))
    if threads <= 1:
        return [work(task) for task in tasks]
    pool = ThreadPoolExecutor(threads, _WORKER)
    try:
        return list(pool.map(work, tasks))
    finally:
        pool.shutdown(cancel_futures=True)


def chunks(size: int, step: int = CHUNK_POINTS) -> list[slice]:
    """Slices of `step` that cover `size` entries."""
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]
