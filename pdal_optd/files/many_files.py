"""Reduce many files side by side, each in a worker that has one at a time."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, NamedTuple

from pdal_optd.areas import AreaMissed
from pdal_optd.errors import OptdError, about, held_back, speak_in_flags
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.support.worker_pool import WorkerLost, WorkerPool


class FileOutcome(NamedTuple):
    summary: dict[str, Any] | None
    warnings: list[str]
    error: str = ""
    is_outside_area: bool = False


def _reduce(reduction: FileReduction, threads: int) -> FileOutcome:
    """Runs in a worker. The threads must be set before numba and lazrs are first imported."""
    os.environ.update(NUMBA_NUM_THREADS=str(threads), RAYON_NUM_THREADS=str(threads))
    speak_in_flags()
    from pdal_optd.files.reduce_file import reduce_file

    with held_back() as said:
        try:
            with about(reduction.source):
                return FileOutcome(reduce_file(reduction).summary(), said)
        except OptdError as error:
            return FileOutcome(None, said, str(error), isinstance(error, AreaMissed))
        except Exception as error:
            fault = "This is a fault in pdal-optd; reducing it alone with --debug shows where."
            return FileOutcome(
                None, said, f"{reduction.source}: {type(error).__name__}: {error}. {fault}"
            )


def reduce_files(
    reductions: list[FileReduction],
    workers: int,
    threads: int,
    finished: Callable[[FileReduction, FileOutcome], None],
) -> None:
    """Call `finished` for each file as it is done. A worker that dies fails its own file only."""

    def in_a_worker(reduction: FileReduction) -> FileOutcome:
        try:
            return pool.run(_reduce, reduction, threads)
        except WorkerLost:
            cause = "Its process was stopped, perhaps for lack of memory. Try --cores 1."
            return FileOutcome(None, [], f"{reduction.source}: {cause}")

    # On Ctrl-C the pool closes first, which ends the threads that wait for it.
    with ThreadPoolExecutor(workers) as waiting, WorkerPool(workers) as pool:
        futures = {waiting.submit(in_a_worker, reduction): reduction for reduction in reductions}
        for future in as_completed(futures):
            finished(futures[future], future.result())
