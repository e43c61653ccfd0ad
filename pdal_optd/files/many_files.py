"""Reduce many files side by side, each in a worker that has one at a time."""

import multiprocessing
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

from pdal_optd.errors import OptdError, about, held_back, speak_in_flags
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.support.console import set_up


class Done(NamedTuple):
    summary: dict[str, Any] | None
    warnings: list[str]
    error: str = ""


def _reduce(reduction: FileReduction) -> Done:
    from pdal_optd.files.reduce_file import reduce_file

    with held_back() as said:
        try:
            with about(reduction.source):
                return Done(reduce_file(reduction).summary(), said)
        except OptdError as error:
            return Done(None, said, str(error))
        except Exception as error:
            fault = "This is a fault in pdal-optd; reducing it alone with --debug shows where."
            return Done(None, said, f"{reduction.source}: {type(error).__name__}: {error}. {fault}")


def _work(connection: Connection, threads: int) -> None:
    os.environ.update(NUMBA_NUM_THREADS=str(threads), RAYON_NUM_THREADS=str(threads))
    set_up()
    speak_in_flags()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command ends its workers itself
    with suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            connection.send(_reduce(connection.recv()))
    os._exit(0)


def reduce_files(
    reductions: list[FileReduction],
    workers: int,
    threads: int,
    finished: Callable[[FileReduction, Done], None],
) -> None:
    """A worker that dies fails its own file only."""
    context, waiting = multiprocessing.get_context("spawn"), reductions[::-1]
    processes = []
    busy: dict[Any, FileReduction] = {}
    idle: list[Any] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if not idle:
                    ours, theirs = context.Pipe()
                    processes.append(context.Process(target=_work, args=(theirs, threads)))
                    processes[-1].start()
                    theirs.close()
                    idle.append(ours)
                connection = idle.pop()
                busy[connection] = waiting.pop()
                connection.send(busy[connection])
            ready: list[Any] = wait(list(busy))
            for connection in ready:
                reduction = busy.pop(connection)
                try:
                    done = connection.recv()
                    idle.append(connection)
                except (EOFError, OSError):
                    cause = "Its process was stopped, perhaps for lack of memory. Try --cores 1."
                    done = Done(None, [], f"{reduction.source}: {cause}")
                finished(reduction, done)
    finally:
        for process in processes:
            process.terminate()  # which lets it remove a partial output
        for process in processes:
            process.join()
