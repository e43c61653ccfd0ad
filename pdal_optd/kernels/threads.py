"""Run kernels side by side in threads.

How work is split never depends on the number of threads, so neither do the results.
"""

import multiprocessing
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

import numba
import numpy as np

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

CHUNK_POINTS = 1 << 18
_this_thread = threading.local()


def thread_count() -> int:
    """NUMBA_NUM_THREADS, or else the cores that this process may use; 1 within parallel work."""
    return 1 if getattr(_this_thread, "is_working", False) else int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool_of(threads: int, process: int | None) -> ThreadPoolExecutor:
    """It is kept, since starting threads takes longer than many a task.

    A forked `process` has none of its parent's threads, so it gets a pool of its own.
    """
    return ThreadPoolExecutor(threads, "optd-worker")


def _begin(work: Callable[[], Outcome]) -> Future[Outcome]:
    """Hand `work` to another thread, with this one's context, which says where warnings go."""
    pool = _pool_of(thread_count() - 1, multiprocessing.current_process().pid)
    return pool.submit(copy_context().run, work)


def meanwhile(work: Callable[[], Outcome]) -> Callable[[], Outcome]:
    """Begin `work` on another core, if there is one. The function returned gives its outcome, once.

    It is for work with serial steps, which would otherwise leave the other cores idle.
    """
    if thread_count() == 1:
        return work
    begun = _begin(work)
    return lambda: work() if begun.cancel() else begun.result()


def in_parallel(work: Callable[[Task], Outcome], tasks: Iterable[Task]) -> list[Outcome]:
    """The outcome of `work` for each task, in the tasks' order.

    After an error no further task is begun, and that of the earliest task is raised.
    """
    tasks = list(tasks)
    threads = min(thread_count(), len(tasks))
    if threads <= 1:
        return [work(task) for task in tasks]
    outcomes: list[Any] = [None] * len(tasks)
    errors: dict[int, BaseException] = {}
    waiting = iter(range(len(tasks)))

    def take_tasks() -> None:
        number = -1
        try:
            _this_thread.is_working = True
            while not errors and (number := next(waiting, -1)) >= 0:
                outcomes[number] = work(tasks[number])
        except BaseException as error:
            errors[number if isinstance(error, Exception) else -1] = error  # Ctrl-C comes first
        finally:
            _this_thread.is_working = False

    others = [_begin(take_tasks) for _ in range(threads - 1)]
    take_tasks()
    wait([other for other in others if not other.cancel()])
    if errors:
        raise errors[min(errors)]
    return outcomes


def chunks(size: int, step: int = CHUNK_POINTS) -> list[slice]:
    """Slices of `step` that cover `size` entries."""
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


def rows_of(mask: np.ndarray) -> np.ndarray:
    """The same as `np.flatnonzero`, in parallel."""
    runs = chunks(len(mask)) or [slice(0, 0)]
    return np.concatenate(in_parallel(lambda at: np.flatnonzero(mask[at]) + at.start, runs))


def taken(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The same as `values[rows]` for one dimension, in parallel."""
    result = np.empty(len(rows), values.dtype)
    in_parallel(lambda at: np.copyto(result[at], values[rows[at]]), chunks(len(rows), 1 << 16))
    return result


def positions_among(rows: np.ndarray, wanted: np.ndarray, size: int) -> np.ndarray:
    """The positions in `rows` that hold one of the `wanted` rows, of a cloud of this `size`."""
    is_wanted = np.zeros(size, np.bool_)
    is_wanted[wanted] = True
    return rows_of(taken(is_wanted, rows))
