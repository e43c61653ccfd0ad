"""Worker processes that each run one function after another, with their libraries loaded.

It is built on `multiprocessing`. The standard `ProcessPoolExecutor` does not serve: it fails all
work when one process is killed for lack of memory, and it cannot stop work that has begun.
"""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from queue import LifoQueue
from typing import Any, NamedTuple, Self, TypeVar

from pdal_optd.support.console import set_up

Outcome = TypeVar("Outcome")


class WorkerLost(Exception):
    """A worker ended while it had work: it was killed, or the work was cancelled."""


class NoWorker(WorkerLost):
    """A new worker died before it could take any work. The message is the cause."""


def _work(connection: Connection) -> None:
    """A worker's life: say that it is ready, or why not, and then answer requests."""
    try:
        set_up()
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the pool ends its workers itself
    except Exception as error:
        return connection.send(f"{type(error).__name__}: {error}")
    with suppress(EOFError, OSError, KeyboardInterrupt):
        connection.send("")
        while True:
            function, arguments = connection.recv()
            connection.send(function(*arguments))
    os._exit(0)  # taking numba apart would cost a tenth of a second


class _Worker(NamedTuple):
    process: Any
    connection: Any


class WorkerPool:
    """Up to `count` workers, which start when they are needed and end with the `with` block.

    With modules to `preload`, one process imports them and the workers are forked from it. That
    needs a Unix.
    """

    def __init__(self, count: int, preload: Sequence[str] = ()) -> None:
        self._context: Any = multiprocessing.get_context("forkserver" if preload else "spawn")
        if preload and sys.platform != "win32":
            self._context.set_forkserver_preload(list(preload))
        self._processes: list[Any] = []
        self._is_closed = False
        # None is a place for a worker that is not running. The last to work is the first to be
        # asked again, so no more are started than ever work at once.
        self._idle: LifoQueue[_Worker | None] = LifoQueue()
        for _ in range(count):
            self._idle.put(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closed = True
        for process in self._processes:
            process.terminate()  # which lets it remove a partial output
        for process in self._processes:
            process.join()

    def _start(self) -> _Worker:
        ours, theirs = self._context.Pipe()
        process = self._context.Process(target=_work, args=(theirs,), daemon=True)
        try:
            with theirs:
                process.start()
            self._processes.append(process)
            if self._is_closed:  # while this one was starting, so the pool's end has missed it
                process.terminate()
            cause = ours.recv()
        except (EOFError, OSError):
            cause = "they are killed, or cannot be started"
        if cause:
            raise NoWorker(cause)
        return _Worker(process, ours)

    def run(self, function: Callable[..., Outcome], *arguments: Any, cancel: Any = None) -> Outcome:
        """Call a module's function in a worker, and wait for its result. Any thread may do so.

        The work is stopped if the socket `cancel` becomes readable, as it does when it is closed.
        """
        worker, healthy = self._idle.get(), None
        try:
            if not self._is_closed and not (worker and worker.process.is_alive()):
                worker = self._start()
            if worker is None or self._is_closed:
                raise WorkerLost
            worker.connection.send((function, arguments))
            if worker.connection not in wait([worker.connection, *filter(None, [cancel])]):
                worker.process.terminate()
                worker.process.join()
                raise WorkerLost
            outcome, healthy = worker.connection.recv(), worker
            return outcome
        except (EOFError, OSError):
            raise WorkerLost from None
        finally:
            self._idle.put(healthy)
